import type { ColumnType, Generated, GeneratedAlways } from 'kysely';
import type {
  DialectName,
  IntegrationMode,
  Issuance,
  Permission,
  ProtocolEntry,
  ProtocolName,
  Server,
  ShareDetails,
  ShareType,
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
  ssh?: { uri: string };
}

/** The ways in which a received share is opened, as settled when it arrived. */
export interface OpenWays {
  readonly webdav?: {
    readonly url: string;
    readonly exchange: 'must' | 'may' | 'never';
    /** The secret goes as the Basic user name, not as a Bearer token. */
    readonly basic: boolean;
  };
  readonly webapp?: { readonly uri: string };
  readonly ssh?: { readonly uri: string };
}

export interface RouteEntry extends ProtocolEntry {
  /** `uri` is on our own origin, and the relay passes requests on. */
  readonly relayed: boolean;
  /** The address that the Protocol Server gave this share, if it chose one. */
  readonly allocatedUri?: string;
}

/** Columns named `_sealed` are encrypted with `OCM_SECRET_KEY`; `_hash` ones hold a SHA-256. */
export interface Tables {
  keys: {
    id: string;
    /** Of a `delegated` key, which is the Token Server's, we hold only the public half. */
    purpose: 'signing' | 'cavage' | 'delegated';
    alg: string;
    private_key_sealed: string | null;
    public_jwk: ColumnType<unknown, string | null | undefined, string>;
    signs_from: Date;
    /** When it is no longer published. */
    retires_at: Date | null;
    created_at: Date;
  };
  api_tokens: { name: string; token_hash: Buffer; scopes: string[]; created_at: Date };
  users: { id: string; display_name: string; email: string | null; ssh_keys: string[] };
  groups: { id: string; display_name: string };
  /** A `claimed` membership came from the OpenID provider, which can also take it away. */
  group_members: { group_id: string; user_id: string; claimed: Generated<boolean> };
  logins: { token_hash: Buffer; user_id: string; mfa: boolean; expires_at: Date };
  login_links: { user_id: string; token_hash: Buffer; expires_at: Date };
  /** The last good copy of each Directory Service. Its `id` stands for its URL and key together. */
  directory_services: { id: string; federation: string | null; refresh_at: Date };
  /** Where `federation` is null, that of the service holds. */
  directory_servers: { service_id: string; server: Server; name: string; federation: string | null };
  peers: {
    /** This and `host` may start with `*.`. */
    server: string;
    host: string;
    trust: 'allow' | 'deny' | null;
    unsigned: boolean;
    auto_accept: boolean;
    inbound: boolean;
    outbound: boolean;
    max_pending: number | null;
    dialect: DialectName | null;
  };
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
    reprovision_seconds: number | null;
    revoke_path: string;
    self_service: boolean;
    /** Besides its own, the origins to which it may direct the relay. */
    trusted_origins: Generated<string[]>;
    token_server: ColumnType<{ uri: string; direct: boolean } | null, string | null, string | null>;
    removed_at: Date | null;
  };
  invites: {
    id: Generated<string>;
    seq: Sequence;
    user_id: string;
    token_hash: Buffer;
    state: Generated<'open' | 'accepted' | 'withdrawn'>;
    accepted_by: string | null;
    /** Where it was mailed. */
    email: string | null;
    /** Why that mail was given up. */
    mail_error: string | null;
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
    share_type: ShareType;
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
    /** For a peer that ignores `expires_in`. */
    min_token_seconds: Generated<number>;
    needs_mfa: Generated<boolean>;
    collection_id: string | null;
    collection_size: ColumnType<string | null, number | null | undefined, never>;
    /** Protocols that were asked for, but that the peer does not receive. */
    left_out: Generated<ProtocolName[]>;
    recipient_keys: Generated<string[]>;
    secret_hash: Buffer;
    /** A secret from a Token Server is kept only until the peer has it. */
    secret_sealed: string | null;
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
    /** Our origin when it was made, by which the peer and the Protocol Servers know it. Null until it is filled in, after an upgrade. */
    public_url: string | null;
    created_at: Date;
    ended_at: Date | null;
    /** The actor who ended it among many, until its audit entry is written and its messages are queued. */
    ended_by: string | null;
    /** Its owner was removed. A later user of the same id must not see it. */
    user_removed: Generated<boolean>;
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
    /** When it last confirmed the live share. Null while a refresh is queued. */
    confirmed_at: Date | null;
  };
  received: {
    id: Generated<string>;
    seq: Sequence;
    /** Null in the row of a group, which holds the token for its members' rows. */
    user_id: string | null;
    group_id: string | null;
    parent_id: string | null;
    peer: Server;
    peer_host: string;
    provider_id: string;
    owner: string;
    sender: string;
    sender_name: string | null;
    name: string;
    /** What it turned out to be, and what the sender calls it. */
    resource_type: string;
    peer_resource_type: string;
    permissions: Permission[];
    protocols: Json<OpenWays>;
    /** Can be large, so it is read only for display. A member's row has none of its own. */
    details: Json<ShareDetails>;
    verified: boolean;
    needs_mfa: boolean;
    /** Our last try to reach it worked. */
    available: Generated<boolean>;
    /** When an unshare came that nobody vouched for. Cleared once the share is seen to open all the same. */
    reported_ended_at: Date | null;
    /** When its sender last refused the secret, if that was not the first failure in a row. */
    refused_at: Date | null;
    /** Since when its sender has answered that it is gone, after an unshare that nobody vouched for. */
    gone_since: Date | null;
    /** The state to which an expired share returns if its sender extends it. */
    expired_from: 'pending' | 'accepted' | null;
    /** Its user was removed. A later user of the same id must not see it. */
    user_removed: Generated<boolean>;
    expires_at: Date | null;
    state: ReceivedState;
    secret_hash: Buffer | null;
    secret_sealed: string | null;
    webapp_secret_hash: Buffer | null;
    webapp_secret_sealed: string | null;
    /** When the sender signed the last change that we took, by its clock. */
    changed_at: Date | null;
    token_sealed: string | null;
    token_renew_at: Date | null;
    token_expires_at: Date | null;
    /** Some replica is exchanging the secret, and holds that right until then. */
    exchanging_until: Date | null;
    created_at: Date;
    ended_at: Date | null;
  };
  share_requests: {
    id: Generated<string>;
    seq: Sequence;
    direction: 'incoming' | 'outgoing';
    kind: 'reshare' | 'collection';
    /** Who is asked, or who asks. */
    user_id: string;
    peer: Server;
    peer_host: string;
    /** The address of the other side. */
    party: string;
    /** The `collectionId`, or the id of the sent or received share. */
    subject: string;
    name: string;
    share_with: string;
    share_type: ShareType;
    permissions: Permission[];
    message: string | null;
    state: Generated<'pending' | 'sent' | 'approved' | 'declined' | 'failed'>;
    /** The share that an approval made. */
    provider_id: string | null;
    last_error: string | null;
    created_at: Date;
  };
  audit: {
    seq: Sequence;
    at: Date;
    actor: string;
    action: string;
    subject: string | null;
    user_id: string | null;
    party: string | null;
    detail: Json<Record<string, unknown>>;
  };
  outbox: {
    id: Sequence;
    kind: string;
    subject: string;
    destination: string;
    payload: Json<unknown>;
    secret_sealed: string | null;
    attempts: Generated<number>;
    /** When the job is due; while it is `leased`, when the lease runs out. */
    run_at: Generated<Date>;
    leased: Generated<boolean>;
    cancelled: Generated<boolean>;
    /** A value of `PRIORITY` in the outbox. */
    priority: Generated<number>;
    /** How many tries in a row were never settled, as when the process died. */
    interruptions: Generated<number>;
    last_error: string | null;
    created_at: Generated<Date>;
  };
}

/** What a Token Server's own database has besides `keys`. */
export type TokenServerTables = {
  grants: { provider_id: string; secret_hash: Buffer; secret_sealed: string; issuance: Json<Issuance> };
  /** The Protocol Servers that may introspect. */
  callers: { domain: Server; jwks_uri: string };
};
