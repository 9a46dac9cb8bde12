import type { Tx } from '../database/index.js';
import { enqueue, type NewJob, priorityOf } from '../outbox/index.js';
import { type Route, routesOf, type ShareRow, updateShare } from './record.js';

/** The names are stored in the outbox, so they never change. */
export type PeerJob = 'share.prepare' | 'share.announce' | 'share.change' | 'share.unshare';
export type PairingJob = 'share.provision' | 'share.revoke';

/** Followed by the pairing's id. No server is named like this. */
export const PAIRING_DESTINATION = 'pairing #';

type Addressed = Pick<ShareRow, 'provider_id' | 'peer'>;

export function peerJob(kind: PeerJob, share: Addressed, bulk = false): NewJob {
  return { kind, subject: share.provider_id, destination: share.peer, priority: priorityOf(bulk) };
}

export function pairingJob(kind: PairingJob, route: Pick<Route, 'provider_id' | 'pairing_id'>, bulk = false): NewJob {
  const { provider_id: subject, pairing_id: pairingId } = route;
  const priority = priorityOf(bulk, kind === 'share.revoke');
  return { kind, subject, destination: PAIRING_DESTINATION + pairingId, payload: { pairingId }, priority };
}

/** Sends a locked share's current revision to its Protocol Servers, and then to the peer. */
export async function publish(tx: Tx, share: ShareRow): Promise<void> {
  for (const route of await routesOf(tx, share.provider_id)) {
    if (route.provisioned) await enqueue(tx, pairingJob('share.provision', route));
  }
  await tellPeerIfReady(tx, share);
}

export function isProvisioned(share: ShareRow, routes: readonly Route[]): boolean {
  return routes.every((route) => !route.provisioned || route.revision >= share.revision);
}

/** The peer hears of a revision only once every Protocol Server has confirmed it. */
export async function tellPeerIfReady(tx: Tx, share: ShareRow): Promise<void> {
  if (share.ended_at || share.mode === null || share.queued_revision >= share.revision) return;
  if (!isProvisioned(share, await routesOf(tx, share.provider_id))) return;
  await enqueue(tx, peerJob(share.queued_revision === 0 ? 'share.announce' : 'share.change', share));
  await updateShare(tx, share.provider_id).set({ queued_revision: share.revision }).execute();
}
