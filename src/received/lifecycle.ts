import { sql } from 'kysely';
import type { Author } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { hasPassed } from '../ocm/index.js';
import { cancelJobs, enqueue, MAX_PROMPT_JOBS } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { answerJob, queueAnswer } from './queue.js';
import {
  EVENT_COLUMNS,
  lockReceived,
  NO_TOKEN,
  noReceived,
  type ReceivedRow,
  recordReceived,
  requireLive,
  rootOf,
  stateOf,
  usersShareById,
} from './record.js';
import { getReceived, type Received } from './view.js';

const BATCH = 200;
const RELEASE_BATCH = 2000;

type Ending = 'declined' | 'unshared' | 'expired';

/** Ends a locked share, and with a group's row those of its members. The sender hears only of a user's own decline. */
export function endReceived(tx: Tx, by: Author, share: ReceivedRow, ending: Ending): Promise<void> {
  return endAll(tx, by, [share.id], ending);
}

async function endAll(tx: Tx, by: Author, ids: readonly string[], ending: Ending): Promise<void> {
  const lapsed = sql`expires_at <= ${by.clock()}`;
  const ended = await tx
    .updateTable('received')
    .where(sql<boolean>`(id = any (${ids}::uuid[]) or parent_id = any (${ids}::uuid[]))`)
    .where('ended_at', 'is', null)
    .set({
      state: sql`case when ${lapsed} then 'expired' else ${ending} end`,
      ended_at: sql`least(expires_at, ${by.clock()})`,
      expired_from: ending === 'expired' ? sql`state` : null,
      ...NO_TOKEN,
    })
    .returning([...EVENT_COLUMNS, 'peer'])
    .execute();
  if (ended.length === 0) return;
  await cancelJobs(tx, ids);
  await recordReceived(tx, by, ended);
  const declined = ended.filter(({ state, group_id }) => state === 'declined' && group_id === null);
  await enqueue(
    tx,
    declined.map((row) => answerJob(row, 'received.decline', by.bulk)),
  );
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
  let theirs = tx.selectFrom('received').where((where) => where.and(of));
  if (before) theirs = theirs.where('created_at', '<', before);
  const live = await theirs
    .select(['id', 'user_id'])
    .where('ended_at', 'is', null)
    .orderBy('seq')
    .forNoKeyUpdate()
    .execute();
  const author = { ...by, bulk: live.length > MAX_PROMPT_JOBS };
  const ending = 'sender' in of ? 'unshared' : 'declined';
  const single = live.flatMap(({ id, user_id }) => (user_id === null ? [] : id));
  while (single.length > 0) await endAll(tx, author, single.splice(0, RELEASE_BATCH), ending);
  // One at a time, since each stands for all the members of a group.
  for (const { id, user_id } of live) if (user_id === null) await endAll(tx, author, [id], ending);
  const expired = theirs.select('id').where('expired_from', 'is not', null);
  await tx.updateTable('received').set({ expired_from: null }).where('id', 'in', expired).execute();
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
