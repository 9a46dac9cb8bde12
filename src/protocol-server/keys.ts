import { createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { DocumentCache, fetchDiscovery, fetchKeySet, type HttpClient } from '../net/index.js';
import { type Clock, JWKS_PATH, Problem } from '../ocm/index.js';
import type { Key, KeyAlgorithm, KeySet } from '../signatures/index.js';

/** Our own key. Its id starts with our origin, which is how an OCM server finds the pairing. */
export function importSigningKey(pem: string, baseUrl: string): Key {
  const material = readPrivateKey(pem);
  const publicHalf = createPublicKey(material).export({ type: 'spki', format: 'der' });
  const id = createHash('sha256').update(publicHalf).digest('hex').slice(0, 16);
  return { id: `${baseUrl}#${id}`, alg: algorithmFor(material), material };
}

function readPrivateKey(pem: string): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch (cause) {
    throw new TypeError('signingKey must be a private key in PEM, without a passphrase', { cause });
  }
}

function algorithmFor({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject): KeyAlgorithm {
  if (type === 'ed25519') return 'EdDSA';
  if (details?.namedCurve === 'prime256v1') return 'ES256';
  if (type === 'rsa' && (details?.modulusLength ?? 0) >= 2048) return 'RS256';
  throw new TypeError('signingKey must be an Ed25519 or P-256 key, or an RSA key of at least 2048 bits');
}

/** The key sets of paired servers, by origin. */
export function createKeyCache(http: HttpClient, clock: Clock): DocumentCache<string, KeySet> {
  return new DocumentCache(async (origin) => {
    // OCM-IP asks only for the well-known path, so a server without discovery is no fault.
    const discovery = await fetchDiscovery(http, origin, true).catch(() => undefined);
    const url = discovery?.jwksUri ?? origin + JWKS_PATH;
    // The operator vouched for this origin, and not for wherever it points.
    const keys = await fetchKeySet(http, url, new URL(url).origin === origin).catch((error: unknown) => {
      throw error instanceof Problem ? new Problem('unreachable', `fetching keys: ${error.message}`) : error;
    });
    if (!keys) throw new Problem('unreachable', `fetching keys: there is no key set at ${url}`);
    return keys;
  }, clock);
}
