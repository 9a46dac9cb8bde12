import type { Statement } from '../database/index.js';
import { Problem, type Server, serverOfKeyId, toProblem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Signature, signatureRefusal, verifyingAhead, verifySignatureInPool } from '../signatures/index.js';
import { keySetUrl } from './check.js';

const BY_DOMAIN: Statement = {
  name: 'key sets by domain',
  text: `select domain as key, array_agg(jwks_uri) as uris from pairings
    where domain = any (array(select unnest($1::text[]))) and removed_at is null group by domain`,
};

type CallerDeps = Pick<Deps, 'directory' | 'caller' | 'http'>;

const notPaired = () => signatureRefusal("the keyid's domain is not that of a paired Protocol Server", 'key');

/** Checks that a paired Protocol Server signed a request. Returns its domain, which stands for all its pairings. */
export function authenticatePairing(deps: Deps, signature?: Signature): Promise<Server> {
  return authenticateCaller(deps, signature, async (domain, usualUrl) => {
    const row = await deps.lookUp<{ uris: (string | null)[] }>(BY_DOMAIN, domain);
    return row?.uris.map((uri) => uri ?? usualUrl) ?? [];
  });
}

/** The same with any list of callers: `keySetsOf` gives the URLs of a domain's key sets, and none for a stranger. */
export async function authenticateCaller(
  deps: CallerDeps,
  signed: Signature | undefined,
  keySetsOf: (domain: Server, usualUrl: string) => Promise<string[]>,
): Promise<Server> {
  if (!signed) throw signatureRefusal('the request must be signed by a paired Protocol Server', 'missing');
  const domain = serverOfKeyId(signed.keyId);
  if (!domain) throw notPaired();
  const usualUrl = keySetUrl(deps.http, domain, { jwks_uri: null });
  await verifyingAhead(signed, deps.directory.heldPairedKeys(usualUrl), async (signature = signed) =>
    verifyWithAny(deps, signature, domain, await keySetsOf(domain, usualUrl)),
  );
  deps.caller?.proven();
  return domain;
}

async function verifyWithAny({ directory }: CallerDeps, signature: Signature, domain: Server, urls: string[]) {
  let refusal: Problem | undefined;
  for (const url of new Set(urls)) {
    try {
      return await directory.withPairedKeys(url, (keys) => verifySignatureInPool(signature, keys));
    } catch (error) {
      const cause = toProblem(error);
      const message = `the keys of ${domain} could not be fetched; see "frontdoor pairing check"`;
      refusal = cause.code === 'unauthenticated' ? cause : new Problem('unavailable', message, { cause });
    }
  }
  throw refusal ?? notPaired();
}
