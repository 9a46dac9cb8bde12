import type { Tx } from '../database/index.js';
import { enqueue } from '../outbox/index.js';
import { type Route, routesOf, type ShareRow, updateShare } from './record.js';

/** The names are stored in the outbox, so they never change. */
export type PeerJob = 'share.prepare' | 'share.announce' | 'share.change' | 'share.unshare';
export type PairingJob = 'share.provision' | 'share.revoke';

/** Followed by the pairing's id. No server is named like this. */
export const PAIRING_DESTINATION = 'pairing #';

type Addressed = Pick<ShareRow, 'provider_id' | 'peer'>;

export function queueForPeer(tx: Tx, kind: PeerJob, share: Addressed): Promise<void> {
  return enqueue(tx, { kind, subject: share.provider_id, destination: share.peer });
}

export function queueForPairing(tx: Tx, kind: PairingJob, providerId: string, pairingId: number): Promise<void> {
  return enqueue(tx, {
    kind,
    subject: providerId,
    destination: PAIRING_DESTINATION + pairingId,
    payload: { pairingId },
  });
}

/** Sends a locked share's current revision to its Protocol Servers, and then to the peer. */
export async function publish(tx: Tx, share: ShareRow): Promise<void> {
  for (const route of await routesOf(tx, share.provider_id)) {
    if (route.provisioned) await queueForPairing(tx, 'share.provision', share.provider_id, route.pairing_id);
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
  await queueForPeer(tx, share.queued_revision === 0 ? 'share.announce' : 'share.change', share);
  await updateShare(tx, share.provider_id).set({ queued_revision: share.revision }).execute();
}
