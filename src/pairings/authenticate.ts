import type { Statement } from '../database/index.js';
import { Problem, type Server, serverOfKeyId, toProblem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Signature, signatureRefusal, verifySignatureInPool } from '../signatures/index.js';
import { keySetUrl } from './check.js';

const BY_DOMAIN: Statement = {
  name: 'key sets by domain',
  text: `select domain as key, array_agg(jwks_uri) as uris from pairings
    where domain = any (array(select unnest($1::text[]))) and removed_at is null group by domain`,
};

const notPaired = () => signatureRefusal("the keyid's domain is not that of a paired Protocol Server", 'key');

/** Checks that a paired Protocol Server signed a request. Returns its domain, which stands for all its pairings. */
export function authenticatePairing(deps: Deps, signature?: Signature): Promise<Server> {
  return authenticateCaller(deps, signature, async (domain) => {
    const row = await deps.lookUp<{ uris: (string | null)[] }>(BY_DOMAIN, domain);
    return row?.uris.map((jwks_uri) => keySetUrl(deps.http, domain, { jwks_uri })) ?? [];
  });
}

/** The same with any list of callers: `keySetsOf` gives the URLs of a domain's key sets, and none for a stranger. */
export async function authenticateCaller(
  { directory, caller }: Pick<Deps, 'directory' | 'caller'>,
  signature: Signature | undefined,
  keySetsOf: (domain: Server) => Promise<string[]>,
): Promise<Server> {
  if (!signature) throw signatureRefusal('the request must be signed by a paired Protocol Server', 'missing');
  const domain = serverOfKeyId(signature.keyId);
  if (!domain) throw notPaired();
  let refusal: Problem | undefined;
  for (const url of new Set(await keySetsOf(domain))) {
    try {
      await directory.withPairedKeys(url, (keys) => verifySignatureInPool(signature, keys));
      caller?.proven();
      return domain;
    } catch (error) {
      const cause = toProblem(error);
      const message = `the keys of ${domain} could not be fetched; see "frontdoor pairing check"`;
      refusal = cause.code === 'unauthenticated' ? cause : new Problem('unavailable', message, { cause });
    }
  }
  throw refusal ?? notPaired();
}
