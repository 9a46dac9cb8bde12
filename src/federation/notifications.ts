import { asPeer } from '../audit/index.js';
import { hostOf, type Notice, type ShareNotice, serverOfKeyId } from '../ocm/index.js';
import { partyRemoved } from '../parties/index.js';
import { authenticateNotice, type Deps } from '../peers/index.js';
import { receivedSharesNamedBy, senderMayHaveNotified, senderNotified } from '../received/index.js';
import { collectionDeclined, collectionRequested, reshareRequested } from '../share-requests/index.js';
import { recipientAnswered, sentSharesNamedBy } from '../shares/index.js';
import type { Signature } from '../signatures/index.js';

/** For one notification that anyone could have written. */
const MAX_PROBES = 8;

/** Hands a notification to the feature that it concerns. */
export function dispatchNotice(deps: Deps, notice: Notice, signature?: Signature): Promise<void> {
  if (notice.about === 'party') return partyRemoved(deps, notice, signature);
  if (notice.about === 'share') return dispatchShareNotice(deps, notice, signature);
  const { type, owner } = notice;
  return type === 'REQUEST_SHARE' && owner
    ? collectionRequested(deps, notice, owner, signature)
    : collectionDeclined(deps, notice, signature);
}

async function dispatchShareNotice(deps: Deps, notice: ShareNotice, signature?: Signature): Promise<void> {
  const claimed = notice.senderDomain ?? (signature && serverOfKeyId(signature.keyId));
  const named = [
    ...(await receivedSharesNamedBy(deps.db, notice, claimed && hostOf(claimed))),
    ...(await sentSharesNamedBy(deps.db, notice)),
  ];
  const { proven, doubtful } = await authenticateNotice(deps, signature, notice, named);
  // A share of ours cannot be probed at its recipient, so doubtful news of it has no effect.
  for (const { id } of doubtful.filter((share) => 'id' in share).slice(0, MAX_PROBES)) {
    deps.caller?.beforeFetch();
    await senderMayHaveNotified(deps, id, notice);
  }
  // A share between two of our own users is on both sides, and then the notice is the sender's.
  const received = proven.filter((share) => 'id' in share);
  for (const share of received.length > 0 ? received : proven) {
    const by = asPeer(deps, share.peer);
    if ('id' in share) await senderNotified(by, share.id, notice, signature && new Date(signature.created * 1000));
    else if (notice.type === 'REQUEST_RESHARE' && notice.shareWith)
      await reshareRequested(by, share, notice, notice.shareWith);
    else await recipientAnswered(by, share.provider_id, notice);
  }
}
