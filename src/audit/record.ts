import { randomUUID } from 'node:crypto';
import type { Tx } from '../database/index.js';
import { type Clock, isUuid } from '../ocm/index.js';
import { enqueue, MAX_PROMPT_JOBS, priorityOf } from '../outbox/index.js';

/** Something that was done. It holds no secret. */
export interface Deed {
  /** Such as `share.revoked`. */
  readonly action: string;
  /** The id of the share, or of whatever else it was done to. */
  readonly subject?: string;
  /** The local user whom it concerns. */
  readonly user?: string | null;
  /** The remote party. */
  readonly party?: string;
  readonly detail?: Record<string, unknown>;
}

/** Gets a job of its own `kind` for each deed that it wants. The payload is the deed, with `id`, `at` and `actor`. */
export interface Listener {
  readonly kind: string;
  readonly destination: string;
  wants(deed: Deed): boolean;
}

export interface Author {
  /** `system`, `admin`, `token:<name>`, `user:<id>` or `peer:<server>`. */
  readonly actor: string;
  readonly clock: Clock;
  readonly listeners: readonly Listener[];
  /** What it does now is part of bulk work, and so are the jobs that this queues. */
  readonly bulk?: boolean;
}

/** A statement has room for 65,535 values. */
const ROWS_AT_ONCE = 2000;

/** Writes deeds to the audit log and queues the news of them, in the transaction that does them. */
export async function record(tx: Tx, by: Author, done: Deed | readonly Deed[]): Promise<void> {
  const { actor, clock, listeners } = by;
  const deeds = [done].flat();
  const at = clock();
  const rows = deeds.map(({ action, subject, user, party, detail = {} }) => ({
    at,
    actor,
    action,
    subject,
    user_id: user,
    party,
    detail: JSON.stringify(detail),
  }));
  for (let from = 0; from < rows.length; from += ROWS_AT_ONCE)
    await tx
      .insertInto('audit')
      .values(rows.slice(from, from + ROWS_AT_ONCE))
      .execute();
  const priority = priorityOf(by.bulk || deeds.length > MAX_PROMPT_JOBS);
  const news = deeds.flatMap((deed) =>
    listeners
      .filter((listener) => listener.wants(deed))
      .map(({ kind, destination }) => {
        const id = randomUUID();
        // News of one share arrives in order.
        const subject = deed.subject && isUuid(deed.subject) ? deed.subject : id;
        return { kind, destination, subject, priority, payload: { ...deed, id, at, actor } };
      }),
  );
  for (let from = 0; from < news.length; from += ROWS_AT_ONCE) await enqueue(tx, news.slice(from, from + ROWS_AT_ONCE));
}

/** The same dependencies, for what a peer has caused. */
export function asPeer<Deps extends Author>(deps: Deps, server: string): Deps {
  return { ...deps, actor: `peer:${server}` };
}
