import type { ShareNotice } from '../ocm/index.js';
import { authenticateNotice, type Deps } from '../peers/index.js';
import { receivedSharesNamedBy, senderNotified } from '../received/index.js';
import { recipientAnswered, sentSharesNamedBy } from '../shares/index.js';
import type { Signature } from '../signatures/index.js';

/** Hands a notification to the side, sending or receiving, whose share it concerns. */
export async function dispatchNotice(deps: Deps, notice: ShareNotice, signature?: Signature): Promise<void> {
  const named = [...(await receivedSharesNamedBy(deps.db, notice)), ...(await sentSharesNamedBy(deps.db, notice))];
  const proven = await authenticateNotice(deps, signature, notice, named);
  // A share between two of our own users is on both sides, and then the notice is the sender's.
  const received = proven.filter((share) => 'id' in share);
  for (const { id } of received) await senderNotified(deps, id, notice);
  if (proven[0] && received.length === 0) await recipientAnswered(deps, notice.providerId, notice);
}
