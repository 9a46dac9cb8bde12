import { z } from 'zod';
import type { Tx } from '../database/index.js';
import { hasPermission, Problem, permissionsField, requireFuture, timeField } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { endShare } from './ending.js';
import { publish } from './queue.js';
import {
  isLive,
  lockShare,
  protocolsOf,
  recordShare,
  requireSomeRight,
  routesOf,
  type ShareRow,
  updateShare,
} from './record.js';
import { getShare, type Share } from './view.js';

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
  { byOwner = false } = {},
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
    if (byOwner) await assertOwnerMayGrant(tx, providerId, fields);
    await updateShare(tx, providerId).set(fields).execute();
    await publish(tx, { ...share, ...fields });
    await recordShare(tx, deps, share, 'changed', { permissions, expiresAt });
  });
  return getShare(deps, providerId);
}

/** On storage without self-service, an owner can grant no more than the institution's share does. */
export async function assertOwnerMayGrant(
  tx: Tx,
  providerId: string,
  after: Pick<ShareRow, 'permissions' | 'expires_at'>,
): Promise<void> {
  const before = await lockShare(tx, providerId);
  if ((await routesOf(tx, providerId)).every((route) => route.self_service || route.token_server)) return;
  const held = before.permissions.includes('read') ? [...before.permissions, 'view'] : before.permissions;
  const addsPermission = after.permissions.some((name) => !hasPermission(held, name));
  const lastsLonger = (after.expires_at?.getTime() ?? Infinity) > (before.expires_at?.getTime() ?? Infinity);
  if (!addsPermission && !lastsLonger) return;
  const message =
    'your institution made this share, so you cannot give more rights or more time than it has; ask your help desk';
  throw new Problem('forbidden', message);
}
