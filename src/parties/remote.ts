import { asPeer } from '../audit/index.js';
import { dropContacts } from '../invites/index.js';
import { formatAddress, Problem, type RemovalNotice } from '../ocm/index.js';
import { authenticate, type Deps, standingOf } from '../peers/index.js';
import { releaseReceived } from '../received/index.js';
import { endSharesWith } from '../shares/index.js';
import type { Signature } from '../signatures/index.js';
import { findAddressee } from '../users/index.js';

const CLOCK_MARGIN_SECONDS = 5;

/** A peer's user or group has left, or has dropped a contact. These carry no secret, so only a signature counts. */
export async function partyRemoved(
  deps: Deps,
  { type, party, target }: RemovalNotice,
  signature?: Signature,
): Promise<void> {
  if (target && target.server !== deps.site.server) {
    throw new Problem(
      'invalid_request',
      `notification.user.targetUserId: must be on this server, which is ${deps.site.server}`,
    );
  }
  await authenticate(deps, signature, await standingOf(deps.db, party.server));
  if (!signature) return;
  // A replay must not end what has been made since.
  const before = new Date((signature.created + CLOCK_MARGIN_SECONDS) * 1000);
  const by = asPeer(deps, party.server);
  const address = formatAddress(party);
  await deps.outbox.commit(async (tx) => {
    if (type === 'GROUP_REMOVED') return endSharesWith(tx, by, address, 'group', before);
    await dropContacts(tx, by, party, { user: target && (await findAddressee(tx, target)), before });
    if (type === 'CONTACT_REMOVED') return;
    await endSharesWith(tx, by, address, 'user', before);
    await releaseReceived(tx, by, { sender: address, parent_id: null }, before);
  });
}
