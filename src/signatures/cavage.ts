import { cavage } from 'http-message-signatures';
import { epochSeconds, excerpt } from '../ocm/index.js';
import { type Key, signBytes } from './algorithms.js';
import { checkOldDigest, oldDigest } from './digest.js';
import { checkAge, checkComponentCount, refusal, type Window } from './rules.js';
import type { UnsignedRequest } from './sign.js';
import type { ReceivedRequest, Signature } from './verify.js';

/** Nextcloud signs these, and wants them signed, in this order. */
const COVERED = ['(request-target)', 'content-length', 'date', 'digest', 'host'];
const REQUIRED = COVERED.filter((name) => name !== 'content-length');

function signatureBase(
  names: readonly string[],
  request: { method: string; url: string; headers: Record<string, string> },
): Buffer {
  // The library knows the request target only under this name.
  const fields = names.map((name) => (name === '(request-target)' ? '@request-target' : name));
  return Buffer.from(cavage.formatSignatureBase(cavage.createSignatureBase(fields, request, new Map())), 'latin1');
}

/** Returns the headers of a request signed under draft-cavage with an RS256 key. */
export function signCavage(
  { method, url, contentType, body }: UnsignedRequest,
  key: Key,
  now: Date,
): Record<string, string> {
  const headers = {
    'content-type': contentType,
    'content-length': String(body.byteLength),
    date: now.toUTCString(),
    digest: oldDigest(body),
  };
  const base = signatureBase(COVERED, { method, url: url.href, headers: { ...headers, host: url.host } });
  // Nextcloud takes no space after a comma.
  const signature = `keyId="${key.id}",algorithm="rsa-sha256",headers="${COVERED.join(' ')}",signature="${signBytes(key, base).toString('base64')}"`;
  return { ...headers, signature };
}

/** The checks that need no key. The library's own verifier ignores the age and mixes up its options. */
export function readCavage({ method, url, headers, body }: ReceivedRequest, now: Date, window: Window): Signature {
  const pairs = [...(headers.signature ?? '').matchAll(/(?:^|,)\s*(\w+)="([^"]*)"/g)].map(
    ([, name = '', value = '']) => [name.toLowerCase(), value] as const,
  );
  const parameters = new Map(pairs);
  const keyId = parameters.get('keyid');
  const value = parameters.get('signature');
  if (!keyId || !value || parameters.size < pairs.length)
    throw refusal('the Signature header is malformed, or came without Signature-Input');
  const components = (parameters.get('headers') ?? '').toLowerCase().split(' ').filter(Boolean);
  // Nextcloud signs the request target first, whether or not it lists it.
  if (!components.includes('(request-target)')) components.unshift('(request-target)');
  checkComponentCount(components);
  const missing = REQUIRED.filter((name) => !components.includes(name));
  if (missing.length > 0) throw refusal(`the signature must cover ${missing.join(', ')}`);
  const date = new Date(headers.date ?? '');
  if (Number.isNaN(date.getTime())) throw refusal('the Date header is missing or malformed');
  const created = epochSeconds(date);
  checkAge(created, now, window);
  checkOldDigest(headers.digest ?? '', body);
  const alg = parameters.get('algorithm') ?? 'rsa-sha256';
  if (alg !== 'rsa-sha256' && alg !== 'rsa-sha512')
    throw refusal(`the algorithm "${excerpt(alg)}" is not rsa-sha256 or rsa-sha512`);

  try {
    // The host is our public one, whatever a proxy made of it. Nextcloud may have signed it without the port.
    const { host, hostname } = new URL(url);
    const bases = [...new Set([host, hostname])].map((name) => {
      return signatureBase(components, {
        method,
        url,
        headers: { ...headers, 'content-length': String(body.byteLength), host: name },
      });
    });
    return {
      keyId,
      created,
      cavage: alg === 'rsa-sha512' ? 'RS512' : 'RS256',
      components,
      url,
      bases,
      value: Buffer.from(value, 'base64'),
    };
  } catch {
    throw refusal(`the request lacks one of the headers that it signed: ${excerpt(components.join(' '))}`);
  }
}
