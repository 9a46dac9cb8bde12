import { sql } from 'kysely';
import type { Database, Tx } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import { hasPassed, type ShareNotice } from '../ocm/index.js';
import { type Deps, standingOf } from '../peers/index.js';
import { endReceived } from './lifecycle.js';
import { followMembers } from './members.js';
import { assertUnderPendingLimit } from './pending-limit.js';
import { queueAnswer, queueProbe } from './queue.js';
import {
  COLUMNS,
  EVENT_COLUMNS,
  lockReceived,
  NO_TOKEN,
  type ReceivedRow,
  recordReceived,
  updateWhole,
} from './record.js';

const MAX_NAMED = 256;

/**
 * The received shares that a notification could be about. Only recipients accept and decline. Those from `host` come
 * first, so that no other server can crowd them out with the same `providerId`.
 */
export async function receivedSharesNamedBy(
  db: Database,
  { type, providerId, secret }: ShareNotice,
  host = '',
): Promise<ReceivedRow[]> {
  if (type !== 'SHARE_UNSHARED' && type !== 'SHARE_CHANGE_PERMISSION') return [];
  const named = db
    .selectFrom('received')
    .select(COLUMNS)
    .where('provider_id', '=', providerId)
    .where('parent_id', 'is', null)
    .orderBy(sql`peer_host = ${host}`, 'desc')
    .orderBy(sql`ended_at is null`, 'desc')
    .orderBy('seq')
    .limit(MAX_NAMED);
  const bySecret = secret === undefined ? [] : await named.where('secret_hash', '=', hashSecret(secret)).execute();
  return bySecret.length > 0 ? bySecret : named.execute();
}

/** The sender's server has ended or changed a share. */
export function senderNotified(
  deps: Deps,
  { id, group_id }: ReceivedRow,
  notice: ShareNotice,
  signedAt?: Date,
): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    // A group is always locked before its shares.
    if (group_id !== null)
      await tx.selectFrom('groups').select('id').where('id', '=', group_id).forNoKeyUpdate().execute();
    const share = await lockReceived(tx, id);
    if (notice.type === 'SHARE_UNSHARED') {
      await tx.updateTable('received').set({ expired_from: null }).where('id', '=', id).execute();
      return endReceived(tx, deps, share, 'unshared');
    }
    if (share.ended_at && !share.expired_from) return;
    // A replay of an older change must not undo a newer one.
    if (signedAt && share.changed_at && signedAt < share.changed_at) return;
    if (signedAt) await tx.updateTable('received').set({ changed_at: signedAt }).where('id', '=', id).execute();
    const { permissions = share.permissions, expiresAt = share.expires_at } = notice;
    if (permissions.join() === share.permissions.join() && expiresAt?.getTime() === share.expires_at?.getTime()) return;
    if (share.ended_at) {
      if (hasPassed(expiresAt, deps.clock())) return;
      if (share.expired_from === 'pending')
        await assertUnderPendingLimit(tx, deps.trust, await standingOf(tx, share.peer));
      await reopen(tx, share);
    }
    // A token may carry the old rights within it.
    const changed = await updateWhole(tx, id)
      .set({ permissions, expires_at: expiresAt, ...NO_TOKEN })
      .returning(EVENT_COLUMNS)
      .execute();
    await recordReceived(tx, deps, changed, 'changed');
    if (share.ended_at && share.group_id !== null) await followMembers(tx, deps, share.group_id);
  });
}

/** The sender extended the share in time, but we heard of that only after it had expired here. */
async function reopen(tx: Tx, root: ReceivedRow): Promise<void> {
  await sql`
    update received set state = expired_from, expired_from = null, ended_at = null
    where (id = ${root.id} or parent_id = ${root.id}) and expired_from is not null
  `.execute(tx);
  // The expiry dropped an acceptance that was still waiting.
  if (root.expired_from === 'accepted') await queueAnswer(tx, root, 'received.accept');
}

/** Someone says so who may not be the sender. It counts only if the share itself shows it. */
export function senderMayHaveNotified(deps: Deps, id: string, { type }: ShareNotice): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    const share = await lockReceived(tx, id);
    if (type !== 'SHARE_UNSHARED') return queueProbe(tx, share, 'received.probe');
    await updateWhole(tx, id).where('reported_ended_at', 'is', null).set({ reported_ended_at: deps.clock() }).execute();
    await queueProbe(tx, share, 'received.confirm');
  });
}
