import { type RawBuilder, sql } from 'kysely';
import type { Database, Tx } from '../database/index.js';

export const LEASE_SECONDS = 15;

/** Jobs with the same subject and destination run one at a time, in the order in which they were queued. */
export interface NewJob {
  readonly kind: string;
  /** The id of what it is about, such as a sent or received share. */
  readonly subject: string;
  readonly destination: string;
  /** Never a secret: it is stored as it is. */
  readonly payload?: object;
  /** A secret that the job needs, from `vault.seal`. */
  readonly sealed?: string | null;
  /** By default prompt. */
  readonly priority?: number;
}

/** Each priority has slots of its own, so a job never waits for those of another. The numbers are stored. */
export const PRIORITY = { prompt: 0, bulkRevocation: 1, bulk: 2 } as const;

export function priorityOf(isBulk = false, endsAccess = false): number {
  if (!isBulk) return PRIORITY.prompt;
  return endsAccess ? PRIORITY.bulkRevocation : PRIORITY.bulk;
}

/** More jobs than this from one action are bulk work. */
export const MAX_PROMPT_JOBS = 50;

export interface Job extends Omit<NewJob, 'payload'> {
  readonly id: string;
  readonly payload: unknown;
  /** Counts this try too. Only the holder of the latest try may settle the job. */
  readonly attempts: number;
  readonly ageSeconds: number;
  readonly cancelled: boolean;
  /** How many tries in a row were never settled. */
  readonly interruptions: number;
}

// The queue runs on the database's clock, the only one that all replicas share.
const fromNow = (seconds: number) => sql<Date>`now() + make_interval(secs => ${seconds})`;

/** Queues any number of jobs in one statement. Earlier jobs that one of them must wait for inherit its priority. */
export async function enqueue(tx: Tx, jobs: NewJob | readonly NewJob[]): Promise<void> {
  const rows = [jobs]
    .flat()
    .map(({ payload = {}, priority = PRIORITY.prompt, ...job }) => ({ ...job, payload, priority }));
  if (rows.length === 0) return;
  await sql`
    with jobs as (
      select * from jsonb_to_recordset(${JSON.stringify(rows)})
        as (kind text, subject uuid, destination text, payload jsonb, sealed text, priority smallint)
    ), promoted as (
      update outbox set priority = jobs.priority from jobs
      where outbox.subject = any (array(select subject from jobs)) and outbox.subject = jobs.subject
        and outbox.destination = jobs.destination and outbox.priority > jobs.priority
    )
    insert into outbox (kind, subject, destination, payload, secret_sealed, priority) select * from jobs
  `.execute(tx);
}

/** Jobs that carry a share itself, as opposed to news of it for the institution's own people and systems. */
const CARRIES_SHARE = sql<boolean>`split_part(kind, '.', 1) in ('share', 'received', 'request')`;

/** Drops the messages of shares. One that is on its way keeps its place in the order, but is not tried again. */
export async function cancelJobs(tx: Tx, subjects: readonly string[]): Promise<void> {
  const theirs = sql<boolean>`subject = any (${subjects}::uuid[]) and ${CARRIES_SHARE}`;
  // In this order, so that no job can leave its lease in between and then sit out its back-off ahead of later ones.
  await tx.updateTable('outbox').set({ cancelled: true }).where(theirs).execute();
  await tx.deleteFrom('outbox').where(theirs).where('leased', '=', false).execute();
}

export async function hasJob(db: Database, subject: string, kind: string): Promise<boolean> {
  const job = db.selectFrom('outbox').select('id').where('subject', '=', subject).where('kind', '=', kind);
  return (await job.limit(1).executeTakeFirst()) !== undefined;
}

/** SQL for why a subject's messages are held up, or null. */
export function deliveryError(subjectColumn: string): RawBuilder<string | null> {
  return sql`(
    select last_error from outbox
    where subject = ${sql.ref(subjectColumn)} and last_error is not null and not cancelled and ${CARRIES_SHARE}
    order by id limit 1
  )`;
}

/** The free slots for jobs of one priority. */
export interface Capacity {
  readonly priority: number;
  readonly total: number;
  readonly perDestination: number;
  /** Jobs under way, by destination. */
  readonly busy: ReadonlyMap<string, number>;
}

/** Leases due jobs. It steps from one destination to the next, so a dead peer's backlog is never read through. */
export async function leaseJobs(db: Database, capacities: readonly Capacity[]): Promise<Job[]> {
  const due = capacities.map(
    ({ priority, total, perDestination, busy }) => sql`array(
      select job.id from destinations cross join lateral (
        select id, run_at from outbox
        where destination = name and priority = ${priority} and run_at <= now() and not exists (
          select from outbox earlier
          where earlier.subject = outbox.subject and earlier.destination = outbox.destination and earlier.id < outbox.id
        )
        order by run_at
        limit ${perDestination} - coalesce((${JSON.stringify(Object.fromEntries(busy))}::jsonb ->> name)::int, 0)
        for update skip locked
      ) job
      order by job.run_at
      limit ${total}
    )`,
  );
  const { rows } = await sql<Job>`
    with recursive destinations (name) as (
      select min(destination) from outbox
      union all
      select (select min(destination) from outbox where destination > name) from destinations where name is not null
    )
    update outbox set leased = true, attempts = attempts + 1, run_at = ${fromNow(LEASE_SECONDS)},
      interruptions = interruptions + leased::int
    where id = any (${sql.join(due, sql` || `)})
    returning id, kind, subject, destination, payload, secret_sealed as sealed, attempts, cancelled, priority, interruptions,
      extract(epoch from now() - created_at)::float8 as "ageSeconds"
  `.execute(db);
  return rows;
}

export async function renewLeases(db: Database, jobs: readonly Job[]): Promise<void> {
  // Skipping a locked row costs nothing, as the next renewal comes in time, and it rules out a deadlock.
  const held = db
    .selectFrom('outbox')
    .select('id')
    .where(
      'id',
      'in',
      jobs.map(({ id }) => id),
    )
    .where('leased', '=', true)
    .forUpdate()
    .skipLocked();
  await db
    .updateTable('outbox')
    .set({ run_at: fromNow(LEASE_SECONDS) })
    .where('id', 'in', held)
    .execute();
}

/**
 * Renews a job's lease, and keeps others from taking it until `tx` ends. False if it has passed to a later try, as it
 * can while this process is stopped or cut off: this try then has no more to send or to record.
 */
export async function holdLease(tx: Tx, { id, attempts }: Job): Promise<boolean> {
  const { numUpdatedRows } = await tx
    .updateTable('outbox')
    .set({ run_at: fromNow(LEASE_SECONDS) })
    .where('id', '=', id)
    .where('attempts', '=', attempts)
    .executeTakeFirst();
  return numUpdatedRows > 0n;
}

export async function finishJob(db: Database, { id, attempts }: Job): Promise<void> {
  await db.deleteFrom('outbox').where('id', '=', id).where('attempts', '=', attempts).execute();
}

export async function retryJob(
  db: Database,
  job: Job,
  delaySeconds: number,
  error: string,
  interruptions = 0,
): Promise<void> {
  const { numUpdatedRows } = await db
    .updateTable('outbox')
    .set({ leased: false, run_at: fromNow(delaySeconds), last_error: error, interruptions })
    .where('id', '=', job.id)
    .where('attempts', '=', job.attempts)
    .where('cancelled', '=', false)
    .executeTakeFirst();
  if (numUpdatedRows === 0n) await finishJob(db, job);
}
