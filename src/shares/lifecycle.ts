import type { SelectQueryBuilder } from 'kysely';
import { z } from 'zod';
import type { ShareState, Tables } from '../../db/index.js';
import type { Author } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { hasPassed, Problem, permissionsField, requireFuture, type ShareType, timeField } from '../ocm/index.js';
import { cancelJobs } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { publish, queueForPairing, queueForPeer } from './queue.js';
import {
  isLive,
  lockShare,
  protocolsOf,
  recordShare,
  requireSomeRight,
  routesOf,
  type ShareRow,
  secretAfterDelivery,
  updateShare,
} from './record.js';
import { getShare, type Share } from './view.js';

type Ending = Exclude<ShareState, 'pending' | 'sent' | 'accepted'>;

/** Ends a locked share, and queues the undoing of all that may have happened. Ended is final. */
export async function endShare(tx: Tx, by: Author, share: ShareRow, ending: Ending, reason?: string): Promise<void> {
  if (share.ended_at) return;
  const now = by.clock();
  const routes = await routesOf(tx, share.provider_id);
  const { provider_id: providerId } = share;
  const lapsed = hasPassed(share.expires_at, now);
  await updateShare(tx, providerId)
    .set({
      state: lapsed ? 'expired' : ending,
      ended_at: lapsed ? share.expires_at : now,
      last_error: reason ?? null,
      announcement_sealed: null,
      ...secretAfterDelivery(routes),
    })
    .execute();
  await cancelJobs(tx, providerId);
  await tx.updateTable('routes').set({ confirmed_at: null }).where('provider_id', '=', providerId).execute();
  await recordShare(tx, by, share, lapsed ? 'expired' : ending, { reason });
  for (const route of routes) {
    if (route.attempted) await queueForPairing(tx, 'share.revoke', providerId, route.pairing_id);
  }
  if (share.announced && ending !== 'declined') await queueForPeer(tx, 'share.unshare', share);
}

export async function revokeShare(deps: Deps, providerId: string): Promise<Share> {
  await deps.outbox.commit(async (tx) => endShare(tx, deps, await lockShare(tx, providerId), 'revoked'));
  return getShare(deps, providerId);
}

export const shareChange = z
  .strictObject({
    permissions: permissionsField.optional(),
    expiresAt: timeField.nullish().describe('Null takes the expiry away'),
  })
  .refine((change) => Object.keys(change).length > 0, 'give permissions, expiresAt or both');

export async function changeShare(
  deps: Deps,
  providerId: string,
  change: z.output<typeof shareChange>,
): Promise<Share> {
  await deps.outbox.commit(async (tx) => {
    const share = await lockShare(tx, providerId);
    const now = deps.clock();
    if (!isLive(share, now)) throw new Problem('conflict', 'this share has ended, and that is final; make a new one');
    requireFuture('expiresAt', change.expiresAt, now);
    const { permissions = share.permissions, expiresAt = share.expires_at } = change;
    if (permissions.join() === share.permissions.join() && expiresAt?.getTime() === share.expires_at?.getTime()) return;
    requireSomeRight(protocolsOf(await routesOf(tx, providerId)), permissions);
    const fields = { permissions, expires_at: expiresAt, revision: share.revision + 1, last_error: null };
    await updateShare(tx, providerId).set(fields).execute();
    await publish(tx, { ...share, ...fields });
    await recordShare(tx, deps, share, 'changed', { permissions, expiresAt });
  });
  return getShare(deps, providerId);
}

/** For a user or pairing that is being removed: refuses while it has live shares, or with `force` revokes them. */
export async function releaseShares(
  tx: Tx,
  by: Author,
  of: { owner: string } | { pairingId: number },
  force: boolean,
): Promise<void> {
  const now = by.clock();
  const live = tx.selectFrom('shares').where('ended_at', 'is', null);
  const routed = (id: number) => tx.selectFrom('routes').select('provider_id').where('pairing_id', '=', id);
  const theirs =
    'owner' in of ? live.where('owner', '=', of.owner) : live.where('provider_id', 'in', routed(of.pairingId));
  if (!force) {
    const { count } = await theirs
      .where((where) => where('expires_at', 'is', null).or('expires_at', '>', now))
      .select(({ fn }) => fn.countAll<string>().as('count'))
      .executeTakeFirstOrThrow();
    if (count !== '0') {
      throw new Problem(
        'conflict',
        `it still has ${count} live ${count === '1' ? 'share' : 'shares'}; revoke first, or force the removal`,
      );
    }
  }
  await endAll(tx, by, theirs, 'revoked');
}

/** Ends the shares with a user or group that has left its server. */
export function endSharesWith(tx: Tx, by: Author, address: string, type: ShareType, madeBefore: Date): Promise<void> {
  const live = tx.selectFrom('shares').where('ended_at', 'is', null).where('created_at', '<', madeBefore);
  return endAll(tx, by, live.where('share_with', '=', address).where('share_type', '=', type), 'declined');
}

async function endAll(
  tx: Tx,
  by: Author,
  live: SelectQueryBuilder<Tables, 'shares', object>,
  ending: Ending,
): Promise<void> {
  for (;;) {
    const batch = await live.selectAll().orderBy('seq').limit(500).forNoKeyUpdate().execute();
    if (batch.length === 0) return;
    for (const share of batch) await endShare(tx, by, share, ending);
  }
}
