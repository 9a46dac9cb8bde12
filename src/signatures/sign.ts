import { httpbis } from 'http-message-signatures';
import { algorithmOf, type Key, signBytes } from './algorithms.js';
import { contentDigest } from './digest.js';
import { OCM_TAG } from './fields.js';
import { REQUIRED_COMPONENTS } from './verify.js';

export interface UnsignedRequest {
  readonly method: string;
  readonly url: URL;
  readonly contentType: string;
  readonly body: Uint8Array;
}

/**
 * Returns the headers, with lower-case names, of a request signed under RFC 9421. The base drafts want `date` covered;
 * the newest leaves it out because proxies rewrite it.
 */
export async function signRequest(
  request: UnsignedRequest,
  key: Key,
  { now, coverDate }: { now: Date; coverDate: boolean },
): Promise<Record<string, string>> {
  const { method, url, body } = request;
  const headers = {
    'content-type': request.contentType,
    'content-length': String(body.byteLength),
    'content-digest': contentDigest(body),
    date: now.toUTCString(),
  };
  const signed = await httpbis.signMessage(
    {
      key: { id: key.id, alg: algorithmOf(key.alg).httpName, sign: async (base) => signBytes(key, base) },
      name: OCM_TAG,
      fields: coverDate ? [...REQUIRED_COMPONENTS, 'date'] : [...REQUIRED_COMPONENTS],
      params: ['created', 'keyid', 'alg', 'tag'],
      paramValues: { created: now, tag: OCM_TAG },
    },
    // Only what goes on the wire is signed: never a fragment.
    { method, url: `${url.origin}${url.pathname}${url.search}`, headers },
  );
  return Object.fromEntries(Object.entries(signed.headers).map(([name, value]) => [name.toLowerCase(), value]));
}
