import { randomUUID } from 'node:crypto';
import type { Tx } from '../database/index.js';
import { type Clock, isUuid } from '../ocm/index.js';
import { enqueue } from '../outbox/index.js';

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
}

/** Writes a deed to the audit log and queues the news of it, in the transaction that does it. */
export async function record(tx: Tx, { actor, clock, listeners }: Author, deed: Deed): Promise<void> {
  const { action, subject, user, party, detail = {} } = deed;
  const at = clock();
  await tx
    .insertInto('audit')
    .values({ at, actor, action, subject, user_id: user, party, detail: JSON.stringify(detail) })
    .execute();
  for (const { kind, destination } of listeners.filter((listener) => listener.wants(deed))) {
    const id = randomUUID();
    // News of one share arrives in order.
    await enqueue(tx, {
      kind,
      destination,
      subject: subject && isUuid(subject) ? subject : id,
      payload: { ...deed, id, at, actor },
    });
  }
}

/** The same dependencies, for what a peer has caused. */
export function asPeer<Deps extends Author>(deps: Deps, server: string): Deps {
  return { ...deps, actor: `peer:${server}` };
}
