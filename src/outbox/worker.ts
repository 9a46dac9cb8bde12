import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { type Database, type Tx, toProblemOrOutage } from '../database/index.js';
import { errorCode, errorMessage, type Problem } from '../ocm/index.js';
import { finishJob, type Job, LEASE_SECONDS, leaseJobs, PRIORITY, renewLeases, retryJob } from './queue.js';
import { PATIENCE_SECONDS, retryDelaySeconds } from './retry.js';

const SLOTS = [
  { priority: PRIORITY.prompt, total: 256, perDestination: 8 },
  { priority: PRIORITY.bulkRevocation, total: 64, perDestination: 8 },
  { priority: PRIORITY.bulk, total: 32, perDestination: 2 },
];
/** A job whose tries were cut off this often in a row may be what kills the process. */
const MAX_INTERRUPTIONS = 3;
const SUSPECT_PAUSE_SECONDS = 900;
const DEADLOCK = '40P01';
const POLL_MS = 500;
/** So often that a call which begins just before this process is cut off has ended before its lease. */
const RENEW_MS = (LEASE_SECONDS * 1000) / 5;

export interface Failure {
  /** The step, the other party, the cause and the request id. */
  readonly message: string;
  /** The other party said no, or has been away for too long. */
  readonly hopeless: boolean;
  readonly problem: Problem;
}

export interface Handler {
  /** May run again after it succeeded, if the process dies at the wrong moment. */
  run(job: Job): Promise<void>;
  /** Decides whether a failed job is dropped, and does what follows from that. */
  giveUp(job: Job, failure: Failure): Promise<boolean>;
}

/** For a message whose loss calls for nothing more. */
export const whenHopeless: Handler['giveUp'] = async (_job, { hopeless }) => hopeless;

/** Delivers queued messages. Every replica runs one. */
export class Outbox {
  readonly #running = new Map<Job, Promise<void>>();
  readonly #watchers = new Set<{ subject: string; notice(): void }>();
  #handlers: Readonly<Record<string, Handler>> | undefined;
  #timers: NodeJS.Timeout[] = [];
  #leasing: Promise<void> | undefined;
  #wokenMeanwhile = false;
  /** Bulk jobs are looked for only at each poll and when one has finished, which keeps the frequent query small. */
  #wantsBulk = true;

  constructor(
    private readonly db: Database,
    private readonly log: Logger,
  ) {}

  start(handlers: Readonly<Record<string, Handler>>): void {
    this.#handlers = handlers;
    this.#timers = [setInterval(() => this.#wake(true), POLL_MS), setInterval(() => this.#renew(), RENEW_MS)];
    this.#wake();
  }

  /** Takes no more jobs, and resolves when those under way have settled. */
  async stop(): Promise<void> {
    this.#handlers = undefined;
    await this.#leasing;
    await Promise.all(this.#running.values());
    for (const timer of this.#timers) clearInterval(timer);
  }

  /** Runs a transaction that may queue messages, and starts on them as soon as it has committed. */
  async commit<T>(change: (tx: Tx) => Promise<T>): Promise<T> {
    const run = () => this.db.transaction().execute(change);
    // Removing a user or group locks many rows, in an order that others cannot all follow. The loser has changed nothing.
    const result = await run().catch((error: unknown) =>
      errorCode(error) === DEADLOCK ? run() : Promise.reject(error),
    );
    this.#wake();
    return result;
  }

  /** Resolves when this process has tried one of the subject's jobs, or after `ms`: another replica may have it. */
  progress(subject: string, ms: number): Promise<void> {
    return new Promise((resolve) => {
      const notice = () => {
        clearTimeout(timer);
        this.#watchers.delete(watcher);
        resolve();
      };
      const timer = setTimeout(notice, ms);
      const watcher = { subject, notice };
      this.#watchers.add(watcher);
    });
  }

  #wake(forBulk = false): void {
    this.#wantsBulk ||= forBulk;
    const handlers = this.#handlers;
    this.#wokenMeanwhile = this.#leasing !== undefined;
    if (!handlers || this.#leasing) return;
    this.#leasing = this.#lease(handlers)
      .catch((error: unknown) => this.log.warn({ cause: errorMessage(error) }, 'cannot read the outbox'))
      .finally(() => {
        this.#leasing = undefined;
        if (this.#wokenMeanwhile) this.#wake();
      });
  }

  async #lease(handlers: Readonly<Record<string, Handler>>): Promise<void> {
    const wanted = SLOTS.filter(({ priority }) => this.#wantsBulk || priority === PRIORITY.prompt);
    this.#wantsBulk = false;
    const capacities = wanted.map((slots) => {
      const running = [...this.#running.keys()].filter(({ priority }) => priority === slots.priority);
      const busy = new Map<string, number>();
      for (const { destination } of running) busy.set(destination, (busy.get(destination) ?? 0) + 1);
      return { ...slots, total: slots.total - running.length, busy };
    });
    for (const job of await leaseJobs(this.db, capacities)) {
      const handler = handlers[job.kind];
      // A newer release queued it; when the lease runs out, a replica of that release takes it.
      if (!handler) continue;
      const log = this.log.child({
        job: job.kind,
        subject: job.subject,
        destination: job.destination,
        attempt: job.attempts,
      });
      const work = this.#work(job, handler, log)
        .catch((error: unknown) => log.warn({ cause: errorMessage(error) }, 'cannot settle a job; it will run again'))
        .finally(() => {
          this.#running.delete(job);
          for (const watcher of this.#watchers) if (watcher.subject === job.subject) watcher.notice();
          this.#wake(job.priority !== PRIORITY.prompt);
        });
      this.#running.set(job, work);
    }
  }

  async #work(job: Job, handler: Handler, log: Logger): Promise<void> {
    if (job.interruptions >= MAX_INTERRUPTIONS) {
      const message = `the process ended during each of its last ${job.interruptions} tries, so it is paused`;
      log.warn(message);
      // The jitter parts it from the jobs that only ran beside it. One more interruption pauses it again.
      return retryJob(this.db, job, SUSPECT_PAUSE_SECONDS * (1 - Math.random() / 2), message, MAX_INTERRUPTIONS - 1);
    }
    const requestId = randomUUID();
    try {
      if (!job.cancelled) await handler.run(job);
      log.info({ requestId }, 'job done');
    } catch (error) {
      const problem = toProblemOrOutage(error);
      const message = `${problem.message} (request ${requestId})`;
      const hopeless = problem.final || job.ageSeconds > (problem.facts.patienceSeconds ?? PATIENCE_SECONDS);
      const dropped = await handler.giveUp(job, { message, hopeless, problem });
      const level = problem.code === 'internal' ? 'error' : 'warn';
      log[level]({ requestId, error: problem.message, err: problem.cause }, dropped ? 'job given up' : 'job failed');
      const delay = retryDelaySeconds(job.attempts, Math.random(), problem.facts.retryAfterSeconds);
      if (!dropped) return retryJob(this.db, job, delay, message);
    }
    await finishJob(this.db, job);
  }

  #renew(): void {
    if (this.#running.size === 0) return;
    renewLeases(this.db, [...this.#running.keys()]).catch((error: unknown) => {
      this.log.warn({ cause: errorMessage(error) }, 'cannot renew the leases of running jobs');
    });
  }
}
