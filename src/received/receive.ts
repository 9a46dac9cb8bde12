import { isContact } from '../invites/index.js';
import { hashSecret } from '../keys/index.js';
import { excerpt, formatAddress, type IncomingShare, Problem, parseWebUrl, webdavUrl } from '../ocm/index.js';
import { authenticate, type Deps, rediscover, requireWelcome } from '../peers/index.js';
import type { Signature } from '../signatures/index.js';
import { requireUser } from '../users/index.js';
import { queueAnswer } from './lifecycle.js';

/** Takes in a Share Creation Notification. A repeat changes nothing, whatever has become of the share since. */
export async function receiveShare(deps: Deps, share: IncomingShare, signature?: Signature) {
  const { db, site } = deps;
  const peer = share.sender.server;
  const user = share.shareWith.user;
  if (share.shareWith.server !== site.server) {
    throw new Problem('unknown_user', `shareWith: this server is ${site.server}, not ${share.shareWith.server}`);
  }
  const standing = await requireWelcome(db, deps.trust, peer);
  if (share.owner.server !== peer) {
    throw new Problem('unauthenticated', 'owner and sender must be on the same server, which signs for both');
  }
  const verified = await authenticate(deps, signature, standing);
  // Asked before the user is looked up, so that a stranger cannot tell who has an account here.
  const needsContact = deps.trust.acceptFrom === 'contacts' || !(verified || standing.unsigned);
  if (needsContact && !(await isContact(db, user, share.sender))) {
    throw new Problem(
      'forbidden',
      `${excerpt(formatAddress(share.sender))} is no contact of the recipient; exchange an invite first`,
    );
  }
  await checkUri(deps, share, verified);

  const secret_hash = hashSecret(share.secret);
  const secret_sealed = await deps.vault.seal(share.secret);
  return deps.outbox.commit(async (tx) => {
    const recipient = await requireUser(tx, user);
    const key = { provider_id: share.providerId, peer, user_id: user };
    const stored = await tx
      .insertInto('received')
      .values({
        ...key,
        owner: formatAddress(share.owner),
        sender: formatAddress(share.sender),
        sender_name: share.senderName,
        name: share.name,
        resource_type: share.resourceType,
        permissions: share.permissions,
        protocols: JSON.stringify({ webdav: share.webdav }),
        details: JSON.stringify(share.details),
        verified,
        expires_at: share.expiresAt,
        state: standing.autoAccept ? 'accepted' : 'pending',
        secret_hash,
        secret_sealed,
        created_at: deps.clock(),
      })
      .onConflict((conflict) => conflict.doNothing())
      .returningAll()
      .executeTakeFirst();
    if (stored?.state === 'accepted') await queueAnswer(tx, stored, 'received.accept');
    if (!stored) {
      const same = tx
        .selectFrom('received')
        .select('id')
        .where((where) => where.and({ ...key, secret_hash }));
      await same.executeTakeFirstOrThrow(() => new Problem('conflict', 'another share already has this providerId'));
    }
    return { recipientDisplayName: recipient.display_name };
  });
}

/** Anyone can write an unsigned share in a peer's name, so it may lead nowhere but to that peer. */
async function checkUri(deps: Deps, { webdav, resourceType, sender }: IncomingShare, verified: boolean): Promise<void> {
  if (URL.canParse(webdav.uri) && !parseWebUrl(webdav.uri)) {
    throw new Problem(
      'invalid_request',
      'protocol.webdav.uri: must be a path, or an http or https URL without credentials',
    );
  }
  if (verified) return;
  const discovery = await rediscover(deps, sender.server).catch((cause: unknown) => {
    throw new Problem(
      'unavailable',
      `the discovery document of ${sender.server} could not be fetched; try again later`,
      { cause, retryAfterSeconds: 5 },
    );
  });
  const url = webdavUrl(webdav.uri, resourceType, discovery);
  const own = [discovery.endPoint, ...discovery.resources.flatMap(({ webdavRoot }) => webdavRoot ?? [])];
  if (url && !own.some((known) => new URL(known).origin === url.origin)) {
    throw new Problem('forbidden', `protocol.webdav.uri: an unsigned share must be on the origin of ${sender.server}`);
  }
}
