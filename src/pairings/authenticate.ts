import { Problem, serverOfKeyId, toProblem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Signature, verifySignature } from '../signatures/index.js';
import { keySetUrl } from './check.js';
import { currentPairings } from './store.js';

/** Checks that a paired Protocol Server signed a request. Returns the ids of all the pairings with its domain. */
export async function authenticatePairing({ db, http, directory }: Deps, signature?: Signature): Promise<number[]> {
  if (!signature) throw new Problem('unauthenticated', 'the request must be signed by a paired Protocol Server');
  const domain = serverOfKeyId(signature.keyId);
  const pairings = domain ? await currentPairings(db).where('domain', '=', domain).execute() : [];
  let refusal = new Problem('unauthenticated', "the keyid's domain is not that of a paired Protocol Server");
  for (const url of new Set(pairings.flatMap((pairing) => (domain ? keySetUrl(http, domain, pairing) : [])))) {
    try {
      await directory.withPairedKeys(url, (keys) => verifySignature(signature, keys));
      return pairings.map(({ id }) => id);
    } catch (error) {
      const cause = toProblem(error);
      const message = `the keys of ${domain} could not be fetched; see "frontdoor pairing check"`;
      refusal = cause.code === 'unauthenticated' ? cause : new Problem('unavailable', message, { cause });
    }
  }
  throw refusal;
}
