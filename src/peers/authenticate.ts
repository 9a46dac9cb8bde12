import { timingSafeEqual } from 'node:crypto';
import type { Database } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import { authorityOf, hostOf, Problem, type Server, type ShareNotice, serverOfKeyId, toProblem } from '../ocm/index.js';
import { type Signature, verifySignature } from '../signatures/index.js';
import type { Directory } from './directory.js';
import { notTrusted, type Standing, standingOf, type TrustPolicy } from './trust.js';

export interface AuthenticationDeps {
  readonly db: Database;
  readonly directory: Directory;
  readonly trust: TrustPolicy;
}

/** Comes before all else, for every request from another server. */
export function requireSignedIfDemanded(trust: TrustPolicy, signature: Signature | undefined): void {
  if (!signature && trust.requireSignatures)
    throw new Problem('unauthenticated', 'this server takes only signed requests');
}

/**
 * Checks that a request comes from this peer, and returns whether a signature proved it. Without one, the caller needs
 * other proof, such as a secret. There is no downgrade: a signature must verify, and a peer with keys must sign.
 */
export async function authenticate(
  { directory }: AuthenticationDeps,
  signature: Signature | undefined,
  { server, denied, unsigned }: Standing,
): Promise<boolean> {
  if (denied) throw notTrusted(server);
  if (!signature && unsigned) return false;
  try {
    return await directory.withKeys(server, (keys) => {
      if (signature) verifySignature(signature, keys);
      else if (keys.published)
        throw new Problem('unauthenticated', `${server} publishes a key, so it must sign with tag="ocm"`);
      return signature !== undefined;
    });
  } catch (error) {
    const cause = toProblem(error);
    if (cause.code === 'unauthenticated' || cause.code === 'internal') throw error;
    // The cause stays in the log: it would let a stranger map the network around us.
    if (cause.code === 'blocked')
      throw new Problem('unauthenticated', `this server may not contact ${server}`, { cause });
    const message = `the discovery document or keys of ${server} could not be fetched; try again later`;
    throw new Problem('unavailable', message, { cause, retryAfterSeconds: 5 });
  }
}

interface Party {
  readonly peer: Server;
  readonly secret_hash: Buffer;
}

/**
 * Of the shares with a notification's `providerId`, returns those whose other party sent it. Returns none for an
 * unsigned notification without the secret, which anyone could have written.
 */
export async function authenticateNotice<Share extends Party>(
  deps: AuthenticationDeps,
  signature: Signature | undefined,
  notice: ShareNotice,
  shares: readonly Share[],
): Promise<Share[]> {
  const hash = notice.secret === undefined ? undefined : hashSecret(notice.secret);
  const hasSecret = (share: Share) => hash !== undefined && timingSafeEqual(hash, share.secret_hash);
  const { senderDomain } = notice;
  const named = shares.filter(
    ({ peer }) => !senderDomain || [peer, authorityOf(peer), hostOf(peer)].includes(senderDomain),
  );
  const hint = signature && serverOfKeyId(signature.keyId);
  const share = named.find(hasSecret) ?? named.find(({ peer }) => authorityOf(peer) === hint) ?? named[0];
  if (!share)
    throw new Problem('not_found', 'there is no share with this providerId between the sender and this server');

  const verified = await authenticate(deps, signature, await standingOf(deps.db, share.peer));
  if (!verified && hash && !hasSecret(share))
    throw new Problem('forbidden', 'the sharedSecret is not that of this share');
  const theirs = named.filter(({ peer }) => peer === share.peer);
  return hasSecret(share) || !verified ? theirs.filter(hasSecret) : theirs;
}
