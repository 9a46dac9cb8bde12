import { sql } from 'kysely';
import type { OpenWays } from '../../db/index.js';
import { asPeer } from '../audit/index.js';
import { lockName, type Tx } from '../database/index.js';
import { requireContact } from '../invites/index.js';
import { hashSecret } from '../keys/index.js';
import {
  DIALECTS,
  formatAddress,
  hostOf,
  type IncomingShare,
  MUST_USE_MFA,
  Problem,
  parseSshKey,
} from '../ocm/index.js';
import { authenticate, type Deps, notDiscovered, rediscover, requireWelcome, type Standing } from '../peers/index.js';
import type { Signature } from '../signatures/index.js';
import { findAddressee, lockGroup, requireUser } from '../users/index.js';
import { handToMembers } from './members.js';
import { assertUnderPendingLimit } from './pending-limit.js';
import { queueAnswer, queueProbe } from './queue.js';
import { COLUMNS, recordReceived } from './record.js';
import { waysToOpen } from './ways.js';

/** A share that has passed every check that needs the network. */
interface Arrival {
  readonly share: IncomingShare;
  readonly to: { user_id: string; group_id: null } | { user_id: null; group_id: string };
  readonly standing: Standing;
  readonly verified: boolean;
  readonly ways: OpenWays;
  readonly needsProbe: boolean;
}

/** Takes in a Share Creation Notification. A repeat changes nothing, whatever has become of the share since. */
export async function receiveShare(deps: Deps, share: IncomingShare, signature?: Signature) {
  const { db, site, trust } = deps;
  const peer = share.sender.server;
  if (share.shareWith.server !== site.server) {
    throw new Problem('unknown_user', `shareWith: this server is ${site.server}, not ${share.shareWith.server}`);
  }
  if (share.needsMfa && !trust.enforcesMfa)
    throw new Problem('unsupported', `the requirement "${MUST_USE_MFA}" is not supported here`);
  const standing = await requireWelcome(db, trust, peer);
  if (!trust.inbound || !standing.inbound)
    throw new Problem('forbidden', `this server takes no new shares from ${peer}`);
  if (share.owner.server !== peer) {
    throw new Problem('unauthenticated', 'owner and sender must be on the same server, which signs for both');
  }
  const verified = await authenticate(deps, signature, standing);
  const to: Arrival['to'] =
    share.shareType === 'group'
      ? { user_id: null, group_id: share.shareWith.user }
      : { user_id: await findAddressee(db, share.shareWith), group_id: null };
  // Asked before the recipient is looked up, so that a stranger cannot tell who has an account here.
  await requireContact(deps, { standing, verified }, to, share.sender);
  const discovery = await rediscover(deps, peer).catch((cause: unknown) => {
    throw notDiscovered(peer, cause);
  });
  return deps.outbox.commit(async (tx) => {
    const recipient =
      to.user_id === null ? { ...(await lockGroup(tx, to.group_id)), ssh_keys: [] } : await requireUser(tx, to.user_id);
    // An earlier release stored keys that were cut short.
    const sshKeys = recipient.ssh_keys.filter((key) => parseSshKey(key));
    const ways = waysToOpen({ share, peer: discovery, verified, hasSshKey: sshKeys.length > 0 });
    const mayBeFolder = share.resourceType === 'file' && DIALECTS[discovery.dialect].looseTypes;
    const needsProbe = (mayBeFolder || !share.permissions) && !share.needsMfa;
    const arrival = { share, to, standing, verified, ways, needsProbe };
    await lockName(tx, `received from ${hostOf(peer)}`);
    if (!(await isRepeat(tx, arrival))) await store(tx, asPeer(deps, peer), arrival);
    return { recipientDisplayName: recipient.display_name, recipientPublicKeys: ways.ssh && sshKeys };
  });
}

const hashOf = ({ secret }: IncomingShare) => (secret === undefined ? null : hashSecret(secret));

/** Seafile has one `providerId` for all its shares, so unsigned ones are told apart by their secrets too. */
async function isRepeat(tx: Tx, { share, to, verified }: Arrival): Promise<boolean> {
  const sameSecret = sql<boolean>`secret_hash is not distinct from ${hashOf(share)}`;
  const earlier = await tx
    .selectFrom('received')
    .select(sameSecret.as('same'))
    .where((where) => where.and({ ...to, provider_id: share.providerId, peer: share.sender.server, parent_id: null }))
    .where(verified ? sql<boolean>`(verified or ${sameSecret})` : sameSecret)
    .executeTakeFirst();
  if (earlier && !earlier.same) throw new Problem('conflict', 'another share already has this providerId');
  return earlier !== undefined;
}

async function store(tx: Tx, deps: Deps, { share, to, standing, verified, ways, needsProbe }: Arrival): Promise<void> {
  const { server: peer, autoAccept } = standing;
  const peer_host = hostOf(peer);
  if (!autoAccept) await assertUnderPendingLimit(tx, deps.trust, standing);
  const seal = (secret?: string) => (secret === undefined ? null : deps.vault.seal(secret));
  const root = await tx
    .insertInto('received')
    .values({
      ...to,
      peer,
      peer_host,
      provider_id: share.providerId,
      owner: formatAddress(share.owner),
      sender: formatAddress(share.sender),
      sender_name: share.senderName,
      name: share.name,
      resource_type: share.resourceType,
      peer_resource_type: share.resourceType,
      permissions: share.permissions ?? ['read'],
      protocols: JSON.stringify(ways),
      details: JSON.stringify(share.details),
      verified,
      needs_mfa: share.needsMfa,
      expires_at: share.expiresAt,
      state: autoAccept ? 'accepted' : 'pending',
      secret_hash: hashOf(share),
      secret_sealed: await seal(share.secret),
      webapp_secret_hash: share.webappSecret === undefined ? null : hashSecret(share.webappSecret),
      webapp_secret_sealed: await seal(share.webappSecret),
      created_at: deps.clock(),
    })
    .returning(COLUMNS)
    .executeTakeFirstOrThrow();
  await recordReceived(tx, deps, [root], 'arrived');
  if (root.group_id !== null) await handToMembers(tx, deps, root, autoAccept);
  if (autoAccept) await queueAnswer(tx, root, 'received.accept');
  if (needsProbe) await queueProbe(tx, root, 'received.probe');
}
