import type { Author } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { hasPassed } from '../ocm/index.js';
import { cancelJobs } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { queueAnswer } from './queue.js';
import {
  lockReceived,
  NO_TOKEN,
  noReceived,
  type ReceivedRow,
  recordReceived,
  requireLive,
  rootOf,
  stateOf,
  updateWhole,
  usersShareById,
} from './record.js';
import { getReceived, type Received } from './view.js';

const BATCH = 200;

/** Ends a locked share, and with a group's row those of its members. The sender hears only of a user's own decline. */
export async function endReceived(
  tx: Tx,
  by: Author,
  share: ReceivedRow,
  ending: 'declined' | 'unshared' | 'expired',
): Promise<void> {
  if (share.ended_at) return;
  const now = by.clock();
  const lapsed = hasPassed(share.expires_at, now);
  const state = lapsed ? 'expired' : ending;
  const ended = await updateWhole(tx, share.id)
    .set({ state, ended_at: lapsed ? share.expires_at : now, ...NO_TOKEN })
    .returningAll()
    .execute();
  await cancelJobs(tx, share.id);
  await recordReceived(tx, by, ended, state);
  if (state === 'declined' && share.group_id === null) await queueAnswer(tx, share, 'received.decline');
}

/** Accepts or declines for one recipient. An accepted share can still be declined. */
export async function answerShare(deps: Deps, id: string, answer: 'accepted' | 'declined'): Promise<Received> {
  await deps.outbox.commit(async (tx) => {
    const found = await usersShareById(tx, id).executeTakeFirstOrThrow(noReceived);
    const root = await lockReceived(tx, rootOf(found));
    const share = root.id === id ? root : await lockReceived(tx, id);
    const now = deps.clock();
    if (stateOf(share, now) === answer) return;
    requireLive(share, now);
    if (answer === 'declined') return endReceived(tx, deps, share, answer);
    await tx.updateTable('received').set({ state: answer }).where('id', 'in', [id, root.id]).execute();
    await recordReceived(tx, deps, [share], answer);
    // For a group, the first member to accept speaks for it.
    if (root.state === 'pending') await queueAnswer(tx, root, 'received.accept');
  });
  return getReceived(deps, id);
}

type Holder = { user_id: string } | { group_id: string; user_id: null } | { sender: string; parent_id: null };

/** Ends all that a user or group has received, or all that came from a sender, when they leave. */
export async function releaseReceived(tx: Tx, by: Author, of: Holder, before?: Date): Promise<void> {
  let live = tx
    .selectFrom('received')
    .selectAll()
    .where((where) => where.and({ ...of, ended_at: null }));
  if (before) live = live.where('created_at', '<', before);
  for (const share of await live.orderBy('seq').forNoKeyUpdate().execute()) {
    await endReceived(tx, by, share, 'sender' in of ? 'unshared' : 'declined');
  }
}

export async function sweepReceived(deps: Deps): Promise<void> {
  const { db, outbox, clock } = deps;
  const now = clock();
  const due = db.selectFrom('received').select('id').where('ended_at', 'is', null).where('expires_at', '<=', now);
  for (const { id } of await due.where('parent_id', 'is', null).limit(BATCH).execute()) {
    await outbox.commit(async (tx) => {
      const share = await lockReceived(tx, id);
      if (hasPassed(share.expires_at, now)) await endReceived(tx, deps, share, 'expired');
    });
  }
  await db.updateTable('received').set(NO_TOKEN).where('token_expires_at', '<=', now).execute();
}
