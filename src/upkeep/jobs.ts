import { type Selectable, sql } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { endShare, lockShare } from '../shares/index.js';

export const jobIdField = z.string().regex(/^\d{1,18}$/, 'must be the number of a job');

export const jobView = z
  .object({
    id: z.string(),
    kind: z.string(),
    subject: z.string().describe('The id of the share or request'),
    destination: z.string(),
    attempts: z.int(),
    running: z.boolean(),
    nextTryAt: z.iso.datetime(),
    lastError: z.string().nullable(),
    createdAt: z.iso.datetime(),
  })
  .meta({ id: 'Job' });
type JobView = z.infer<typeof jobView>;

function present({
  id,
  kind,
  subject,
  destination,
  attempts,
  leased,
  run_at,
  last_error,
  created_at,
}: Selectable<Tables['outbox']>): JobView {
  return {
    id,
    kind,
    subject,
    destination,
    attempts,
    running: leased,
    nextTryAt: run_at.toISOString(),
    lastError: last_error,
    createdAt: created_at.toISOString(),
  };
}

export function listJobs(
  db: Database,
  { destination, ...page }: PageRequest & { destination?: string },
): Promise<Page<JobView>> {
  let jobs = db.selectFrom('outbox').selectAll().select('id as seq').where('cancelled', '=', false);
  if (destination !== undefined) jobs = jobs.where('destination', '=', destination);
  return readPage(db.selectFrom(jobs.as('jobs')).selectAll(), 'seq', page, present);
}

const noJob = () => new Problem('not_found', 'there is no such job; it may have finished');

/** Makes waiting jobs due now: one, those for a destination, or all. */
export async function retryJobs(
  { outbox }: Deps,
  { id, destination }: { id?: string; destination?: string },
): Promise<{ retried: number }> {
  return outbox.commit(async (tx) => {
    if (id !== undefined)
      await tx.selectFrom('outbox').select('id').where('id', '=', id).executeTakeFirstOrThrow(noJob);
    const waiting = tx
      .updateTable('outbox')
      .set({ run_at: sql`now()` })
      .where((where) => where.and({ id, destination, leased: false }));
    return { retried: Number((await waiting.executeTakeFirst()).numUpdatedRows) };
  });
}

/** Gives a job up. A share or request that was waiting for it fails, and what has happened so far is undone. */
export async function dropJob(tx: Tx, deps: Deps, id: string): Promise<JobView> {
  const job = await tx
    .selectFrom('outbox')
    .selectAll()
    .where('id', '=', id)
    .where('cancelled', '=', false)
    .executeTakeFirstOrThrow(noJob);
  const share = job.kind.startsWith('share.') ? await lockShare(tx, job.subject) : undefined;
  const reason = 'an operator dropped its delivery';
  if (share?.state === 'pending') await endShare(tx, deps, share, 'failed', reason);
  if (job.kind === 'request.send') {
    const unsent = tx.updateTable('share_requests').where('id', '=', job.subject).where('state', '=', 'pending');
    await unsent.set({ state: 'failed', last_error: reason }).execute();
  }
  await tx.updateTable('outbox').set({ cancelled: true }).where('id', '=', id).execute();
  await tx.deleteFrom('outbox').where('id', '=', id).where('leased', '=', false).execute();
  return present(job);
}
