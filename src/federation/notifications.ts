import { asPeer } from '../audit/index.js';
import {
  contradictsTypes,
  DIALECTS,
  hostOf,
  type Notice,
  Problem,
  type Server,
  type ShareNotice,
  serverOfKeyId,
} from '../ocm/index.js';
import { partyRemoved } from '../parties/index.js';
import { authenticateNotice, type Deps, notDiscovered, rediscover } from '../peers/index.js';
import { type ReceivedRow, receivedSharesNamedBy, senderMayHaveNotified, senderNotified } from '../received/index.js';
import { collectionDeclined, collectionRequested, reshareRequested } from '../share-requests/index.js';
import { recipientAnswered, type ShareRow, sentSharesNamedBy } from '../shares/index.js';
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
  const toProbe = doubtful
    .filter((share) => 'id' in share)
    .filter((share) => !contradictsTypes(notice, typesOf(share)));
  for (const { id } of toProbe.slice(0, MAX_PROBES)) {
    deps.caller?.beforeFetch();
    await senderMayHaveNotified(deps, id, notice);
  }
  // A share between two of our own users is on both sides, and then the notice is the sender's.
  const received = proven.filter((share) => 'id' in share);
  const meant = (received.length > 0 ? received : proven).filter((share) => !contradictsTypes(notice, typesOf(share)));
  if (proven.length > 0 && meant.length === 0) {
    throw new Problem('invalid_request', 'resourceType or shareType: is not that of the share with this providerId');
  }
  for (const share of meant) {
    if (share.provider_id !== notice.providerId) await assertFindsSharesBySecret(deps, share.peer);
    const by = asPeer(deps, share.peer);
    if ('id' in share) await senderNotified(by, share, notice, signature && new Date(signature.created * 1000));
    else if (notice.type === 'REQUEST_RESHARE' && notice.shareWith)
      await reshareRequested(by, share, notice, notice.shareWith);
    else await recipientAnswered(by, share.provider_id, notice);
  }
}

function typesOf(share: ReceivedRow | ShareRow) {
  const groupOrUser = 'id' in share && share.group_id !== null ? 'group' : 'user';
  return { resourceType: share.resource_type, shareType: 'id' in share ? groupOrUser : share.share_type } as const;
}

/** Only OCM 1.0 servers know a share by its secret alone, and may give an id of their own with it. */
async function assertFindsSharesBySecret(deps: Deps, peer: Server): Promise<void> {
  const { dialect } = await rediscover(deps, peer).catch((cause: unknown) => {
    throw notDiscovered(peer, cause);
  });
  if (!DIALECTS[dialect].oldNotices) {
    throw new Problem('invalid_request', 'providerId: is not that of the share with this sharedSecret');
  }
}
