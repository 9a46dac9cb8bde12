import { hash } from 'node:crypto';
import { parseHeader } from './fields.js';
import { refusal } from './rules.js';

const HASHES = new Map([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
]);

export const contentDigest = (body: Uint8Array) => `sha-256=:${hash('sha256', body, 'base64')}:`;

/** The `Digest` header of draft-cavage. */
export const oldDigest = (body: Uint8Array) => `SHA-256=${hash('sha256', body, 'base64')}`;

export function checkContentDigest(header: string | undefined, body: Uint8Array): void {
  // The usual form needs no parsing.
  if (header === contentDigest(body)) return;
  const given = [...parseHeader('Content-Digest', header)].map(([name, [value]]) => {
    return [name, value instanceof ArrayBuffer ? Buffer.from(value).toString('base64') : ''];
  });
  check('Content-Digest', given, body);
}

export function checkOldDigest(header: string, body: Uint8Array): void {
  check(
    'Digest',
    header.split(',').map((part) => /^\s*([\w-]+)=(\S*)\s*$/.exec(part)?.slice(1) ?? []),
    body,
  );
}

/** Every digest that we recognise must match, and there must be one. */
function check(header: string, given: readonly string[][], body: Uint8Array): void {
  // Once for each algorithm, however often the header names it.
  const actual = new Map<string, string>();
  for (const [name = '', value] of given) {
    const algorithm = HASHES.get(name.toLowerCase());
    if (!algorithm) continue;
    if (!actual.has(algorithm)) actual.set(algorithm, hash(algorithm, body, 'base64'));
    if (actual.get(algorithm) !== value) throw refusal(`the body does not match its ${name} ${header}`, 'digest');
  }
  if (actual.size === 0) throw refusal(`${header} holds no sha-256 or sha-512 digest`, 'digest');
}
