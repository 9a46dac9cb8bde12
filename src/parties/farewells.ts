import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Tx } from '../database/index.js';
import { isContact } from '../invites/index.js';
import { addressField, type Server, serverField } from '../ocm/index.js';
import { enqueue, type Handler, whenHopeless } from '../outbox/index.js';
import { type Deps, notify, requireNotDenied } from '../peers/index.js';

const farewell = z.object({
  type: z.enum(['CONTACT_REMOVED', 'USER_REMOVED', 'GROUP_REMOVED']),
  id: z.string(),
  target: addressField.optional(),
});

/** Tells peers that one of our users or groups has left, or has dropped a contact. */
export async function queueFarewells(
  tx: Tx,
  peers: Iterable<Server>,
  payload: z.input<typeof farewell>,
): Promise<void> {
  for (const destination of new Set(peers))
    await enqueue(tx, { kind: 'party.farewell', subject: randomUUID(), destination, payload });
}

export function farewellJobs(deps: Deps): Record<'party.farewell', Handler> {
  const { db, site } = deps;
  return {
    'party.farewell': {
      run: async (job) => {
        const { type, id, target } = farewell.parse(job.payload);
        const peer = serverField.parse(job.destination);
        // Late news must not undo what has been made anew.
        const isBack = target
          ? await isContact(db, id, target)
          : await db
              .selectFrom(type === 'GROUP_REMOVED' ? 'groups' : 'users')
              .select('id')
              .where('id', '=', id)
              .executeTakeFirst();
        if (isBack) return;
        await requireNotDenied(db, peer);
        await notify(deps, peer, { about: 'party', type, party: { user: id, server: site.server }, target });
      },
      giveUp: whenHopeless,
    },
  };
}
