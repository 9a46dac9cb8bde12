import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { publicJwk, readKeySet, signAccessToken, signRequest } from '../../src/signatures/index.js';
import {
  ALGORITHMS,
  CREATED,
  jwkOf,
  NOW,
  ownKey,
  peerVerifies,
  peerVerifiesBytes,
  receive,
  signed,
  TARGET,
  withHeaders,
} from '../support/stand-in-signer.js';
import { problem, problemOf } from './outcome.js';

const naming = (httpName) => `;created=${CREATED};keyid="k1";alg="${httpName}";tag="ocm"`;

describe.each(Object.keys(ALGORITHMS))('%s', (alg) => {
  const keys = [jwkOf(alg)];
  const { httpName } = ALGORITHMS[alg];

  test("a peer's signature verifies, and only for the request that it signed", () => {
    const request = signed({ alg });
    expect(receive(request, { keys })).toBe('verified');
    const moved = { ...request, url: `${TARGET}/other` };
    expect(problemOf(() => receive(moved, { keys }))).toEqual(problem('unauthenticated', 'does not verify'));
  });

  test('an alg parameter must agree with the key', () => {
    if (httpName) expect(receive(signed({ alg, parameters: naming(httpName) }), { keys })).toBe('verified');
    const request = signed({ alg, parameters: naming('hmac-sha256') });
    expect(problemOf(() => receive(request, { keys }))).toEqual(problem('unauthenticated', 'does not agree'));
  });

  test('a signature of the wrong length is a plain refusal', () => {
    const request = withHeaders(signed({ alg }), { signature: 'sig1=:AAAA:' });
    expect(problemOf(() => receive(request, { keys }))).toEqual(problem('unauthenticated', 'does not verify'));
  });

  test('a peer verifies our signature', async () => {
    const request = { method: 'POST', url: new URL(TARGET), contentType: 'application/json', body: Buffer.from('{}') };
    const headers = await signRequest(request, ownKey(alg), { now: NOW, coverDate: false });
    expect(peerVerifies({ ...request, url: TARGET, headers }, alg)).toBe(true);
    expect(/;alg="(.*?)"/.exec(headers['signature-input'])?.[1]).toBe(httpName);
  });

  test('the published key holds nothing private', () => {
    expect(publicJwk(ownKey(alg))).toEqual({ ...jwkOf(alg), use: 'sig' });
  });
});

test.each(['EdDSA', 'ES256', 'RS256'])('an access token signed with %s verifies elsewhere', async (alg) => {
  const claims = { iss: 'https://a.example', sub: 'ada', aud: 'bo@b.example', client_id: 'p1', iat: 1, exp: 301 };
  const [header, payload, signature] = (await signAccessToken(claims, ownKey(alg))).split('.');
  const decode = (part) => JSON.parse(Buffer.from(part, 'base64url').toString());
  expect(decode(header)).toEqual({ typ: 'at+jwt', alg, kid: 'k1' });
  expect(decode(payload)).toEqual({ ...claims, jti: expect.any(String) });
  expect(peerVerifiesBytes(alg, Buffer.from(`${header}.${payload}`), Buffer.from(signature, 'base64url'))).toBe(true);
});

describe('a key set', () => {
  const shortRsa = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'jwk' });

  test.each([
    ['a symmetric key', { kty: 'oct', k: 'c2VjcmV0', kid: 'k1', alg: 'HS256' }],
    ['alg none', { ...jwkOf(), alg: 'none' }],
    ['an alg that every object inherits', { ...jwkOf(), alg: 'constructor' }],
    ['a key without alg', { ...jwkOf(), alg: undefined }],
    ['a key without kid', { ...jwkOf(), kid: undefined }],
    ['an encryption key', { ...jwkOf(), use: 'enc' }],
    ['a key of another type than its alg', { ...jwkOf('RS256'), alg: 'EdDSA' }],
    ['a key on another curve than its alg', { ...jwkOf('ES384'), alg: 'ES256' }],
    ['a short RSA key', { ...shortRsa, kid: 'k1', alg: 'RS256' }],
    ['broken key material', { ...jwkOf(), x: 'AA' }],
    ['an entry that is no object', null],
  ])('skips %s, yet counts as published', (_, entry) => {
    expect(readKeySet({ keys: [entry] })).toEqual({ published: true, keys: [] });
    expect(readKeySet({ keys: [entry, jwkOf()] }).keys).toHaveLength(1);
  });

  test('is not published when empty, and is nothing when it has no list of keys', () => {
    expect(readKeySet({ keys: [] })).toEqual({ published: false, keys: [] });
    for (const body of [undefined, null, [], {}, { keys: 'k1' }]) expect(readKeySet(body)).toBeUndefined();
  });

  test('holds at most 32 keys', () => {
    expect(readKeySet({ keys: Array(100).fill(jwkOf()) }).keys).toHaveLength(32);
  });
});

test('an RSA key that would be dear to verify with is not used', () => {
  const ones = (bytes) => Buffer.alloc(bytes, 255).toString('base64url');
  const usable = (n, e) =>
    readKeySet({ keys: [{ kty: 'RSA', alg: 'RS256', kid: 'k', n: ones(n), e: ones(e) }] }).keys.length;
  expect([usable(1024, 4), usable(1025, 4), usable(256, 5), usable(256, 180_000)]).toEqual([1, 0, 0, 0]);
});
