import { sql } from 'kysely';
import type { Tx } from '../database/index.js';
import { hostOf } from '../ocm/index.js';
import { requireRoom, type Standing, type TrustPolicy } from '../peers/index.js';

/** Throws if this peer's host may not have one more unanswered share here. */
export async function assertUnderPendingLimit(tx: Tx, trust: TrustPolicy, standing: Standing): Promise<void> {
  const pending = tx
    .selectFrom('received')
    .where('peer_host', '=', hostOf(standing.server))
    .where('state', '=', 'pending')
    .where('parent_id', 'is', null);
  // A group's share is answered once all its members have answered.
  const open = sql<boolean>`coalesce((select bool_or(state = 'pending') from received member where member.parent_id = received.id), true)`;
  const { count } = await pending
    .where((where) => where('group_id', 'is', null).or(open))
    .select(({ fn }) => fn.countAll<string>().as('count'))
    .executeTakeFirstOrThrow();
  requireRoom(trust, standing, Number(count), 'shares');
}
