import { createHash } from 'node:crypto';
import { type Dictionary, parseDictionary } from 'structured-headers';
import { Problem } from '../ocm/index.js';

const HASHES = new Map([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
]);

export function contentDigest(body: Uint8Array): string {
  return `sha-256=:${createHash('sha256').update(body).digest('base64')}:`;
}

/** Every digest that we recognise must match, and there must be one. */
export function checkContentDigest(header: string | undefined, body: Uint8Array): void {
  let matches = 0;
  for (const [name, [value]] of parseHeader('Content-Digest', header)) {
    const hash = HASHES.get(name);
    if (!hash) continue;
    if (!(value instanceof ArrayBuffer) || !createHash(hash).update(body).digest().equals(new Uint8Array(value))) {
      throw new Problem('unauthenticated', `the body does not match its ${name} Content-Digest`);
    }
    matches += 1;
  }
  if (matches === 0) throw new Problem('unauthenticated', 'Content-Digest holds no sha-256 or sha-512 digest');
}

export function parseHeader(name: string, value: string | undefined): Dictionary {
  try {
    return parseDictionary(value ?? '');
  } catch {
    throw new Problem('unauthenticated', `the ${name} header is malformed`);
  }
}
