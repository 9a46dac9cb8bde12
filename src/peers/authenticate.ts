import { timingSafeEqual } from 'node:crypto';
import type { Database } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import { authorityOf, hostOf, installOfKeyId, Problem, type Server, serverOfKeyId, toProblem } from '../ocm/index.js';
import { type Signature, signatureRefusal, verifySignatureInPool } from '../signatures/index.js';
import type { Directory } from './directory.js';
import { notTrusted, type Standing, standingOf, type TrustPolicy } from './trust.js';

/** Each may cost a fetch of keys. */
const MAX_SUSPECTS = 4;

/** Whoever sent the request that is being served, for the rate limits. */
export interface Caller {
  /** Throws if it may not make us fetch anything now. */
  beforeFetch(): void;
  /** It has shown who it is. */
  proven(): void;
}

export interface AuthenticationDeps {
  readonly db: Database;
  readonly directory: Directory;
  readonly trust: TrustPolicy;
  readonly caller?: Caller;
}

/** Comes before all else, for every request from another server. */
export function requireSignedIfDemanded(trust: TrustPolicy, signature: Signature | undefined): void {
  if (!signature && trust.requireSignatures)
    throw signatureRefusal('this server takes only signed requests', 'missing');
}

/**
 * Checks that a request comes from this peer, and returns whether a signature proved it. Without one, the caller needs
 * other proof, such as a secret. There is no downgrade: a signature must verify, and a peer with keys must sign.
 */
export async function authenticate(
  { directory, caller }: Pick<AuthenticationDeps, 'directory' | 'caller'>,
  signature: Signature | undefined,
  { server, denied, unsigned }: Pick<Standing, 'server' | 'denied' | 'unsigned'>,
): Promise<boolean> {
  if (denied) throw notTrusted(server);
  if (!signature && unsigned) return false;
  try {
    await directory.withKeys(
      server,
      async (keys) => {
        if (signature) await verifySignatureInPool(signature, keys);
        else if (keys.published)
          throw signatureRefusal('the sending server publishes a key, so it must sign with tag="ocm"', 'missing');
      },
      caller?.beforeFetch,
    );
  } catch (error) {
    const cause = toProblem(error);
    if (['unauthenticated', 'internal', 'too_many'].includes(cause.code)) throw error;
    // The cause stays in the log: it would let a stranger map the network around us.
    if (cause.code === 'blocked')
      throw new Problem('unauthenticated', `this server may not contact ${server}`, { cause });
    throw notDiscovered(server, cause);
  }
  if (signature) caller?.proven();
  return signature !== undefined;
}

export function notDiscovered(server: string, cause: unknown): Problem {
  const message = `the discovery document or keys of ${server} could not be fetched; try again later`;
  return new Problem('unavailable', message, { cause, retryAfterSeconds: 5 });
}

/** Whether a server is the one that a message names as its `senderDomain`, which may lack the port or path. */
export function fitsDomain(server: Server, senderDomain?: Server): boolean {
  return !senderDomain || [server, authorityOf(server), hostOf(server)].includes(senderDomain);
}

interface Party {
  readonly peer: Server;
  readonly secret_hash?: Buffer | null;
}

export interface Attribution<Share> {
  /** The notification is from the other party of these. */
  readonly proven: Share[];
  /** It has neither signature nor secret, and the other party of these does not sign. Anyone could have written it. */
  readonly doubtful: Share[];
}

/** Of the shares that a notification could be about, finds those whose other party sent it. */
export async function authenticateNotice<Share extends Party>(
  deps: AuthenticationDeps,
  signature: Signature | undefined,
  { secret, senderDomain }: { secret?: string; senderDomain?: Server },
  shares: readonly Share[],
): Promise<Attribution<Share>> {
  const hash = secret === undefined ? undefined : hashSecret(secret);
  const hasSecret = ({ secret_hash }: Share) => Boolean(hash && secret_hash && timingSafeEqual(hash, secret_hash));
  const hint = signature && serverOfKeyId(signature.keyId);
  // Many servers number their shares from 1, so a providerId alone may fit several.
  const named = shares.filter(({ peer }) => fitsDomain(peer, senderDomain));
  const likeliest =
    [named.filter(hasSecret), named.filter(({ peer }) => authorityOf(peer) === hint), named].find(
      (some) => some.length > 0,
    ) ?? [];
  const doubtful: Share[] = [];
  let outage: unknown;
  for (const peer of [...new Set(likeliest.map((share) => share.peer))].slice(0, MAX_SUSPECTS)) {
    const theirs = likeliest.filter((share) => share.peer === peer);
    const verified = await authenticate(deps, signature, await standingOf(deps.db, peer)).catch((error: unknown) => {
      const problem = toProblem(error);
      // Who knows the secret may know why, and an outage calls for another try. Any other refusal would tell a
      // stranger that this share exists.
      if (theirs.some(hasSecret)) throw error;
      if (problem.code === 'too_many' || !problem.final)
        outage ??= problem.code === 'unavailable' ? notDiscovered('the sending server', problem.cause) : error;
      return undefined;
    });
    if (verified || theirs.some(hasSecret)) return { proven: theirs, doubtful: [] };
    if (verified === false && !hash) doubtful.push(...theirs);
  }
  if (doubtful.length > 0) return { proven: [], doubtful };
  throw outage ?? (await whyNoShare(deps, signature, senderDomain, hash !== undefined));
}

/** Depends on the request alone, and not on which shares there are. */
async function whyNoShare(
  deps: AuthenticationDeps,
  signature: Signature | undefined,
  senderDomain: Server | undefined,
  hasSecret: boolean,
): Promise<Problem> {
  if (!signature && hasSecret)
    return new Problem('forbidden', 'the sharedSecret is not that of any share with the sender');
  if (!signature)
    return signatureRefusal(
      'a server that publishes a key must sign with tag="ocm"; any other must name a share that it has here',
      'missing',
    );
  const signer = installOfKeyId(signature.keyId);
  if (!signer || !fitsDomain(signer, senderDomain))
    return signatureRefusal('the signature is not that of the other party of such a share', 'key');
  await authenticate(deps, signature, await standingOf(deps.db, signer));
  return new Problem('not_found', 'the sender has no such share with this server');
}
