// A share ends in two steps. Marking it ends access through this server. Winding it up writes its audit entry and queues
// its messages. Both are one transaction, unless many shares end at once: the sweeper then winds them up in batches.
import { type Expression, type SqlBool, sql } from 'kysely';
import type { ShareState } from '../../db/index.js';
import { type Author, record } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { Problem, type ShareType } from '../ocm/index.js';
import { cancelJobs, enqueue, MAX_PROMPT_JOBS } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { pairingJob, peerJob } from './queue.js';
import { type ShareRow, shareEvent } from './record.js';

type Ending = Exclude<ShareState, 'pending' | 'sent' | 'accepted'>;

/** Keeps one statement well within its time limit. */
export const MARK_BATCH = 20_000;
const WIND_UP_BATCH = 500;

/** Ends a locked share, and queues the undoing of all that may have happened. Ended is final. */
export function endShare(tx: Tx, by: Author, share: ShareRow, ending: Ending, reason?: string): Promise<void> {
  return endShares(tx, by, sql`provider_id = ${share.provider_id}`, ending, reason);
}

async function endShares(tx: Tx, by: Author, which: Expression<SqlBool>, ending: Ending, reason?: string) {
  const now = by.clock();
  const live = tx.selectFrom('shares').select('provider_id').where('ended_at', 'is', null).where(which);
  const mark = tx
    .updateTable('shares')
    .where(sql<boolean>`provider_id = any (array(${live.orderBy('seq').limit(MARK_BATCH).forNoKeyUpdate()}))`)
    .set({
      state: sql`case when expires_at <= ${now} then 'expired' else ${ending} end`,
      ended_at: sql`least(expires_at, ${now})`,
      ended_by: by.actor,
      last_error: reason ?? null,
      announcement_sealed: null,
    })
    .returning('provider_id');
  let marked = await mark.execute();
  if (marked.length <= MAX_PROMPT_JOBS) return windUp(tx, by, marked);
  while (marked.length === MARK_BATCH) marked = await mark.execute();
}

async function windUp(tx: Tx, by: Author, marked: readonly Pick<ShareRow, 'provider_id'>[]): Promise<void> {
  if (marked.length === 0) return;
  const ids = marked.map(({ provider_id }) => provider_id);
  const among = sql<boolean>`provider_id = any (${ids}::uuid[])`;
  // Of a Token Server's secret, only the hash stays once the peer has it or never will.
  const secret_sealed = sql<string | null>`case when not exists (
    select from routes join pairings on pairings.id = pairing_id
    where routes.provider_id = shares.provider_id and token_server is not null
  ) then secret_sealed end`;
  const shares = await tx
    .updateTable('shares')
    .where(among)
    .set({ ended_by: null, secret_sealed })
    .returningAll()
    .execute();
  await cancelJobs(tx, ids);
  const routes = await tx
    .updateTable('routes')
    .where(among)
    .set({ confirmed_at: null })
    .returning(['provider_id', 'pairing_id', 'attempted'])
    .execute();
  await record(
    tx,
    by,
    shares.map((share) => shareEvent(share, share.state, { reason: share.last_error ?? undefined })),
  );
  await enqueue(tx, [
    ...routes.filter(({ attempted }) => attempted).map((route) => pairingJob('share.revoke', route, by.bulk)),
    ...shares
      .filter(({ announced, state }) => announced && state !== 'declined')
      .map((share) => peerJob('share.unshare', share, by.bulk)),
  ]);
}

/** Winds up one batch of the shares that ended among many. */
export async function windUpEnded(deps: Deps): Promise<void> {
  const waiting = deps.db.selectFrom('shares').select('ended_by').where('ended_by', 'is not', null);
  // The order makes the planner use the small index, however stale its statistics are.
  const actor = (await waiting.orderBy('seq').limit(1).executeTakeFirst())?.ended_by;
  if (!actor) return;
  await deps.outbox.commit(async (tx) => {
    const batch = tx
      .selectFrom('shares')
      .select('provider_id')
      .where('ended_by', '=', actor)
      .orderBy('seq')
      .limit(WIND_UP_BATCH);
    await windUp(tx, { ...deps, actor, bulk: true }, await batch.forNoKeyUpdate().skipLocked().execute());
  });
}

/** For a user or pairing that is being removed: refuses while it has live shares, or with `force` revokes them. */
export async function releaseShares(
  tx: Tx,
  by: Author,
  of: { owner: string } | { pairingId: number },
  force: boolean,
): Promise<void> {
  const theirs =
    'owner' in of
      ? sql<boolean>`owner = ${of.owner}`
      : sql<boolean>`provider_id in (select provider_id from routes where pairing_id = ${of.pairingId})`;
  if (!force) {
    const { count } = await tx
      .selectFrom('shares')
      .where('ended_at', 'is', null)
      .where(theirs)
      .where((where) => where('expires_at', 'is', null).or('expires_at', '>', by.clock()))
      .select(({ fn }) => fn.countAll<string>().as('count'))
      .executeTakeFirstOrThrow();
    if (count !== '0') {
      throw new Problem(
        'conflict',
        `it still has ${count} live ${count === '1' ? 'share' : 'shares'}; revoke first, or force the removal`,
      );
    }
  }
  await endShares(tx, by, theirs, 'revoked');
}

/** Ends the shares with a user or group that has left its server. */
export function endSharesWith(tx: Tx, by: Author, address: string, type: ShareType, madeBefore: Date): Promise<void> {
  return endShares(
    tx,
    by,
    sql`share_with = ${address} and share_type = ${type} and created_at < ${madeBefore}`,
    'declined',
  );
}
