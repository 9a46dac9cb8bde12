import { sql } from 'kysely';
import type { Database, Tx } from '../database/index.js';
import { hasPassed, Problem, type ShareEvent, type ShareNotice } from '../ocm/index.js';
import { cancelJobs, enqueue, type Handler } from '../outbox/index.js';
import { type Deps, notify, requireNotDenied } from '../peers/index.js';
import { getReceived, noReceived, type Received, type ReceivedRow, receivedById, stateOf } from './view.js';

/** The names are stored in the outbox, so they never change. */
type AnswerJob = 'received.accept' | 'received.decline';

const NO_TOKEN = { token_sealed: null, token_renew_at: null, token_expires_at: null };

export function queueAnswer(tx: Tx, share: ReceivedRow, kind: AnswerJob): Promise<void> {
  return enqueue(tx, { kind, subject: share.id, destination: share.peer });
}

export function receivedJobs(deps: Deps): Record<AnswerJob, Handler> {
  const answer = (type: ShareEvent): Handler => ({
    run: async (job) => {
      const share = await receivedById(deps.db, job.subject).executeTakeFirstOrThrow(noReceived);
      await requireNotDenied(deps.db, share.peer);
      const secret = await deps.vault.open(share.secret_sealed);
      const notice = { type, providerId: share.provider_id, senderDomain: deps.site.server, secret };
      await notify(deps, share.peer, notice, share.resource_type);
    },
    giveUp: async (_job, { hopeless }) => hopeless,
  });
  return { 'received.accept': answer('SHARE_ACCEPTED'), 'received.decline': answer('SHARE_DECLINED') };
}

const lock = (tx: Tx, id: string) => receivedById(tx, id).forUpdate().executeTakeFirstOrThrow(noReceived);

async function end(tx: Tx, share: ReceivedRow, ending: 'declined' | 'unshared', now: Date): Promise<void> {
  if (share.ended_at) return;
  const state = hasPassed(share.expires_at, now) ? 'expired' : ending;
  await tx
    .updateTable('received')
    .set({ state, ended_at: now, ...NO_TOKEN })
    .where('id', '=', share.id)
    .execute();
  await cancelJobs(tx, share.id);
  if (state === 'declined') await queueAnswer(tx, share, 'received.decline');
}

/** Accepts or declines for the recipient. An accepted share can still be declined. */
export async function answerShare(deps: Deps, id: string, answer: 'accepted' | 'declined'): Promise<Received> {
  await deps.outbox.commit(async (tx) => {
    const share = await lock(tx, id);
    const state = stateOf(share, deps.clock());
    if (state === answer) return;
    if (state !== 'pending' && state !== 'accepted')
      throw new Problem('conflict', `this share has ended: it is ${state}`);
    if (answer === 'declined') return end(tx, share, answer, deps.clock());
    await tx.updateTable('received').set({ state: answer }).where('id', '=', id).execute();
    await queueAnswer(tx, share, 'received.accept');
  });
  return getReceived(deps, id);
}

/** Declines all for a user who is being removed, so that a later user of the same id gets no access. */
export async function releaseReceived(tx: Tx, user: string, now: Date): Promise<void> {
  const live = tx.selectFrom('received').selectAll().where('user_id', '=', user).where('ended_at', 'is', null);
  for (const share of await live.forUpdate().execute()) await end(tx, share, 'declined', now);
}

/** The received shares that a notification could be about. Only recipients accept and decline. */
export async function receivedSharesNamedBy(db: Database, { type, providerId }: ShareNotice): Promise<ReceivedRow[]> {
  if (type !== 'SHARE_UNSHARED' && type !== 'SHARE_CHANGE_PERMISSION') return [];
  return db.selectFrom('received').selectAll().where('provider_id', '=', providerId).orderBy('seq').execute();
}

/** The sender's server has ended or changed a share. */
export function senderNotified({ db, clock }: Deps, id: string, notice: ShareNotice): Promise<void> {
  return db.transaction().execute(async (tx) => {
    const share = await lock(tx, id);
    if (notice.type === 'SHARE_UNSHARED') return end(tx, share, 'unshared', clock());
    if (share.ended_at || hasPassed(share.expires_at, clock())) return;
    // A token may carry the old rights within it.
    const change = { permissions: notice.permissions, expires_at: notice.expiresAt, ...NO_TOKEN };
    await tx.updateTable('received').set(change).where('id', '=', id).execute();
  });
}

export async function sweepReceived({ db, clock }: Deps): Promise<void> {
  const now = clock();
  await db
    .updateTable('received')
    .set({ state: 'expired', ended_at: sql.ref('expires_at'), ...NO_TOKEN })
    .where('ended_at', 'is', null)
    .where('expires_at', '<=', now)
    .execute();
  await db.updateTable('received').set(NO_TOKEN).where('token_expires_at', '<=', now).execute();
}
