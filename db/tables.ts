import type { ColumnType, Generated, GeneratedAlways } from 'kysely';
import type {
  IntegrationMode,
  Permission,
  ProtocolEntry,
  Server,
  ShareDetails,
  WebdavAccess,
} from '../src/ocm/index.js';

/** Read parsed, written as JSON text: the driver would turn an array into a PostgreSQL array. */
type Json<T> = ColumnType<T, string, string>;
/** Orders lists. A bigint, so the driver gives a string. */
type Sequence = GeneratedAlways<string>;

export type ShareState = 'pending' | 'sent' | 'accepted' | 'declined' | 'revoked' | 'expired' | 'failed';
export type ReceivedState = 'pending' | 'accepted' | 'declined' | 'unshared' | 'expired';

export interface PairedProtocols {
  webdav?: { uri: string; relay: boolean };
  webapp?: { uri: string; targets: ('blank' | 'iframe')[] };
}

export interface RouteEntry extends ProtocolEntry {
  /** `uri` is on our own origin, and the relay passes requests on. */
  readonly relayed: boolean;
  /** The address that the Protocol Server gave this share, if it chose one. */
  readonly allocatedUri?: string;
}

/** Columns named `_sealed` are encrypted with `OCM_SECRET_KEY`; `_hash` ones hold a SHA-256. */
export interface Tables {
  keys: { id: string; alg: string; private_key_sealed: string; created_at: Generated<Date> };
  users: { id: string; display_name: string; email: string | null; ssh_keys: string[] };
  peers: { server: Server; host: string; trust: 'allow' | 'deny' | null; unsigned: boolean; auto_accept: boolean };
  pairings: {
    id: GeneratedAlways<number>;
    name: string;
    protocols: Json<PairedProtocols>;
    modes: IntegrationMode[];
    resource_types: string[];
    integration_api: string | null;
    domain: Server | null;
    jwks_uri: string | null;
    token_ttl: number | null;
    removed_at: Date | null;
  };
  invites: {
    id: Generated<string>;
    seq: Sequence;
    user_id: string;
    token_hash: Buffer;
    state: Generated<'open' | 'accepted' | 'withdrawn'>;
    accepted_by: string | null;
    created_at: Date;
    expires_at: Date;
  };
  contacts: { seq: Sequence; user_id: string; address: string; name: string; email: string; created_at: Date };
  shares: {
    provider_id: string;
    seq: Sequence;
    owner: string;
    owner_name: string;
    share_with: string;
    peer: Server;
    peer_host: string;
    name: string;
    share_type: string;
    resource_type: string;
    resource: string;
    permissions: Permission[];
    expires_at: Date | null;
    state: Generated<ShareState>;
    /** Chosen once the peer has been discovered, as is `peer_resource_type`, the peer's name for the type. */
    mode: IntegrationMode | null;
    peer_resource_type: string | null;
    /** The secret only buys tokens, and opens nothing itself. So it is wherever the peer has the Code Flow. */
    must_exchange: Generated<boolean>;
    secret_hash: Buffer;
    secret_sealed: string;
    /** The notification has left and may have arrived. */
    announced: Generated<boolean>;
    /** Its body, kept until it is answered so that a retry repeats it exactly. */
    announcement_sealed: string | null;
    /** Counts changes of rights and expiry. `queued_revision` is the last one queued for the peer. */
    revision: Generated<number>;
    queued_revision: Generated<number>;
    last_error: string | null;
    idempotency_key: string | null;
    request_hash: Buffer | null;
    created_at: Date;
    ended_at: Date | null;
  };
  /** The part of a share that one pairing serves. */
  routes: {
    provider_id: string;
    pairing_id: number;
    entries: Json<RouteEntry[]>;
    /** The Protocol Server is to hold a Share Record. */
    provisioned: Generated<boolean>;
    /** It may hold one. */
    attempted: Generated<boolean>;
    /** The share's revision that it has confirmed. */
    revision: Generated<number>;
    /** When a provisioning request that got no answer can no longer be accepted. */
    repeat_at: Date | null;
  };
  received: {
    id: Generated<string>;
    seq: Sequence;
    user_id: string;
    peer: Server;
    provider_id: string;
    owner: string;
    sender: string;
    sender_name: string | null;
    name: string;
    resource_type: string;
    permissions: Permission[];
    protocols: Json<{ webdav: WebdavAccess }>;
    details: Json<ShareDetails>;
    verified: boolean;
    expires_at: Date | null;
    state: ReceivedState;
    secret_hash: Buffer;
    secret_sealed: string;
    token_sealed: string | null;
    token_renew_at: Date | null;
    token_expires_at: Date | null;
    /** Some replica is exchanging the secret, and holds that right until then. */
    exchanging_until: Date | null;
    created_at: Date;
    ended_at: Date | null;
  };
  outbox: {
    id: Sequence;
    kind: string;
    subject: string;
    destination: string;
    payload: Json<unknown>;
    attempts: Generated<number>;
    /** When the job is due; while it is `leased`, when the lease runs out. */
    run_at: Generated<Date>;
    leased: Generated<boolean>;
    cancelled: Generated<boolean>;
    last_error: string | null;
    created_at: Generated<Date>;
  };
}
