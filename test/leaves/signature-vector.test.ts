import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { receive, withHeaders } from '../support/stand-in-signer.js';
import { problem, problemOf } from './outcome.js';

const folder = process.env.OCM_VECTORS_DIR;

function load() {
  const { now, jwks, request } = JSON.parse(readFileSync(join(folder, 'ocm-signed-share.json'), 'utf8'));
  return {
    request: { ...request, body: Buffer.from(request.body) },
    options: { keys: jwks.keys, now: new Date(now * 1000) },
  };
}

function flipped(bytes) {
  const copy = Buffer.from(bytes);
  copy[copy.length >> 1] ^= 1;
  return copy;
}

function withFlippedSignature(request) {
  const [label, value] = request.headers.signature.split(':');
  return withHeaders(request, { signature: `${label}:${flipped(Buffer.from(value, 'base64')).toString('base64')}:` });
}

describe.skipIf(!folder)("the draft's own signed share (needs OCM_VECTORS_DIR)", () => {
  test('is accepted', () => {
    const { request, options } = load();
    expect(receive(request, options)).toBe('verified');
  });

  test.each([
    ['body', (request) => ({ ...request, body: flipped(request.body) })],
    ['URL', (request) => ({ ...request, url: flipped(request.url).toString() })],
    ['signature', withFlippedSignature],
  ])('is refused with one byte of its %s changed', (_, change) => {
    const { request, options } = load();
    expect(problemOf(() => receive(change(request), options))).toEqual(problem('unauthenticated'));
  });
});
