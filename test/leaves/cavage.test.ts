import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { parseServer } from '../../src/ocm/index.js';
import { authenticate } from '../../src/peers/authenticate.js';
import { readCavageKey, readSignature, signCavage, verifySignature } from '../../src/signatures/index.js';
import { cavageHeaders, cavageSigner, RSA, RSA_PEM } from '../products/stand-ins/signing.js';
import { problem, problemOf } from './outcome.js';

const NOW = new Date('2026-05-04T08:00:00Z');
const TARGET = 'https://receiver.example:8443/ocm/shares';
const KEY_ID = 'https://sender.example/ocm#signature';
const BODY = Buffer.from('{"name":"Übersicht.ods"}');
const KEYS = { published: true, keys: [], cavageKey: readCavageKey(RSA_PEM) };
const COVERED = ['(request-target)', 'content-length', 'date', 'digest', 'host'];

function signed({ url = TARGET, ageSeconds = 0, ...how } = {}) {
  const now = new Date(NOW.getTime() - ageSeconds * 1000);
  return {
    method: 'POST',
    url,
    body: BODY,
    headers: cavageHeaders({ url, body: BODY }, { keyId: KEY_ID, now, ...how }),
  };
}
const withHeaders = (request, more) => ({ ...request, headers: { ...request.headers, ...more } });
const reworded = (from, to, request = signed()) =>
  withHeaders(request, { signature: request.headers.signature.replace(from, to) });

function receive(request, keys = KEYS) {
  const signature = readSignature(request, NOW);
  verifySignature(signature, keys);
  return signature.keyId;
}

test('a signature may cover 32 headers, and no more', () => {
  const names = (count) => [...COVERED, ...Array(count - COVERED.length).fill('date')];
  expect(receive(signed({ names: names(32) }))).toBe(KEY_ID);
  expect(problemOf(() => receive(signed({ names: names(33) })))).toEqual(problem('unauthenticated', 'more than 32'));
});

describe('verifying', () => {
  test.each([
    ['SHA-256', signed({ bits: 256 })],
    ['SHA-512', signed({ bits: 512 })],
    ['a query', signed({ url: `${TARGET}?format=json` })],
    ['the host without its port', signed({ host: 'receiver.example' })],
    ['a Host that a proxy has changed', withHeaders(signed(), { host: 'backend:8080' })],
    ['another order, and no length', signed({ names: ['(request-target)', 'host', 'digest', 'date'] })],
    ['a request target that is signed but not listed', reworded('(request-target) ', '')],
    ['spaces after the commas', reworded(/",/g, '", ')],
    ['no algorithm', reworded('algorithm="rsa-sha256",', '', signed({ bits: 256 }))],
    ['the greatest age', signed({ ageSeconds: 300 })],
    ['the greatest lead', signed({ ageSeconds: -60 })],
  ])('takes %s', (_name, request) => {
    expect(receive(request)).toBe(KEY_ID);
  });

  const other = Buffer.from('{"name":"Übersicht.exe"}');
  const { digest } = cavageHeaders({ url: TARGET, body: other }, { keyId: KEY_ID, now: NOW });
  test.each([
    ['a stale one', signed({ ageSeconds: 301 }), '301 s old'],
    ['one from the future', signed({ ageSeconds: -61 }), '61 s ahead'],
    [
      'a stale one with a new Date',
      withHeaders(signed({ ageSeconds: 900 }), { date: NOW.toUTCString() }),
      'does not verify',
    ],
    ['another body', { ...signed(), body: other }, 'does not match its SHA-512 Digest'],
    ['another body with its digest', withHeaders({ ...signed(), body: other }, { digest }), 'does not verify'],
    ['another path', { ...signed(), url: TARGET.replace('shares', 'token') }, 'does not verify'],
    ['another method', { ...signed(), method: 'PUT' }, 'does not verify'],
    ['one made for another server', signed({ host: 'other.example:8443' }), 'does not verify'],
    ['the other hash', reworded('rsa-sha512', 'rsa-sha256'), 'does not verify'],
    ['a symmetric algorithm', reworded('rsa-sha512', 'hmac-sha256'), 'is not rsa-sha256 or rsa-sha512'],
    ['SHA-1', reworded('rsa-sha512', 'rsa-sha1'), 'is not rsa-sha256 or rsa-sha512'],
    ['no Date', withHeaders(signed(), { date: undefined }), 'Date header is missing'],
    ['no Digest', withHeaders(signed(), { digest: undefined }), 'holds no sha-256 or sha-512'],
    ['only an MD5 digest', withHeaders(signed(), { digest: 'MD5=AAAA' }), 'holds no sha-256 or sha-512'],
    ['a signed header that is not there', signed({ names: [...COVERED, 'x-trace'] }), 'lacks one of the headers'],
    ['no key id', reworded(/keyId=".*?",/, ''), 'malformed'],
    ['a parameter twice', reworded(/$/, ',keyId="other"'), 'malformed'],
    ['an empty header', withHeaders(signed(), { signature: '' }), 'malformed'],
    ...['date', 'digest', 'host'].map((name) => [
      `one that leaves out ${name}`,
      signed({ names: COVERED.filter((covered) => covered !== name) }),
      `must cover ${name}`,
    ]),
  ])('refuses %s', (_name, request, words) => {
    expect(problemOf(() => receive(request))).toEqual(problem('unauthenticated', words));
  });

  test('only the publicKey of the discovery document counts, and only a strong RSA key', () => {
    const inKeySet = { published: true, keys: [{ id: KEY_ID, alg: 'RS512', material: RSA.publicKey }] };
    expect(problemOf(() => receive(signed(), inKeySet))).toEqual(problem('unauthenticated', 'no usable key'));
    const unfit = [generateKeyPairSync('rsa', { modulusLength: 1024 }), generateKeyPairSync('ed25519')];
    const pems = [...unfit.map(({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' })), 'no PEM'];
    expect(pems.map(readCavageKey)).toEqual([undefined, undefined, undefined]);
  });
});

describe('no downgrade', () => {
  const outcome = (request, keys, unsigned = false) => {
    const directory = { withKeys: async (_server, read) => read(keys) };
    const standing = { server: parseServer('sender.example'), denied: false, unsigned };
    return authenticate({ directory }, readSignature(request, NOW), standing).catch(({ message }) => message);
  };
  const NONE = { published: false, keys: [] };
  const stripped = withHeaders(signed(), { signature: undefined });

  test('a server with a key must sign, unless it is excused', async () => {
    const masked = withHeaders(signed(), { 'signature-input': 'proxy=("@method");created=1' });
    expect(await outcome(signed(), KEYS)).toBe(true);
    for (const request of [stripped, masked]) expect(await outcome(request, KEYS)).toContain('must sign');
    expect([await outcome(stripped, KEYS, true), await outcome(stripped, NONE)]).toEqual([false, false]);
  });

  test('a signature that is there must verify, whoever sends it', async () => {
    expect(await outcome(signed({ host: 'other.example' }), KEYS, true)).toContain('does not verify');
    expect(await outcome(signed(), NONE)).toContain('no usable key');
  });
});

test.each([TARGET, 'https://receiver.example/cloud/index.php/ocm/shares'])(
  "what we sign for %s passes Nextcloud's checks",
  async (url) => {
    const request = { method: 'POST', url: new URL(url), contentType: 'application/json', body: BODY };
    const headers = signCavage(request, { id: KEY_ID, alg: 'RS256', material: RSA.privateKey }, NOW);
    const check = (host) =>
      cavageSigner({ url, body: BODY, headers: { ...headers, host } }, NOW, () => ({
        keyId: KEY_ID,
        publicKeyPem: RSA_PEM,
      }));
    expect(await check(request.url.host)).toBe('sender.example');
    await expect(check('other.example')).rejects.toThrow('bad signature');
  },
);
