import { pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startPeer } from '../support/peer.js';
import { sendingScene } from '../support/scenes.js';
import { verifiedJwt } from '../support/stand-in.js';

test('a secret buys a fresh RFC 9068 token, again and again', async () => {
  const { door, peer, share } = await sendingScene();
  const { providerId, secret } = await share();
  const [first, second] = await Promise.all([peer.exchange(door, secret), peer.exchange(door, secret)]);
  expect(first.body).toEqual({ access_token: expect.any(String), token_type: 'Bearer', expires_in: 3600 });
  expect(first.headers.get('cache-control')).toBe('no-store');
  const { header, claims } = await verifiedJwt(first.body.access_token);
  expect(header).toEqual({ typ: 'at+jwt', alg: 'EdDSA', kid: expect.stringContaining(`${door.origin}/ocm#`) });
  expect(claims).toEqual({
    iss: door.origin,
    sub: 'alice',
    aud: `tomas@${peer.server}`,
    client_id: providerId,
    iat: expect.any(Number),
    exp: claims.iat + 3600,
    jti: expect.any(String),
  });
  expect((await verifiedJwt(second.body.access_token)).claims.jti).not.toBe(claims.jti);
});

test("a token lasts as long as its pairing says, and never past the share's end", async () => {
  const { door, peer, share, clock } = await sendingScene({ pairing: { tokenTtl: 120 } });
  const { secret, expiresAt } = await share({ expiresAt: clock.in(200) });
  expect((await peer.exchange(door, secret)).body.expires_in).toBe(120);
  clock.advance(100);
  const { claims } = await verifiedJwt((await peer.exchange(door, secret)).body.access_token);
  expect(claims.exp).toBe(Math.floor(Date.parse(expiresAt) / 1000));
});

test("only the recipient's server can exchange a secret", async () => {
  const { door, peer, share } = await sendingScene();
  const thief = await startPeer();
  const { secret } = await share();
  const refusals = [
    await thief.exchange(door, secret),
    await thief.exchange(door, secret, { client_id: peer.server }, { key: { ...thief.key, kid: peer.key.kid } }),
    await peer.exchange(door, secret, {}, { key: null }),
    await peer.exchange(door, secret, {}, { ageSeconds: 1200 }),
    await peer.exchange(door, secret, { client_id: 'other.example.org' }),
  ];
  expect(refusals.map(({ status, body }) => [status, body.error])).toEqual(refusals.map(() => [400, 'invalid_client']));
  expect(thief.requests).toEqual([]);
  expect((await peer.exchange(door, secret, { client_id: 'localhost' })).status).toBe(200);
});

test("a peer whose keys are at hand cannot exchange another peer's secret", async () => {
  const { door, peer, share, send } = await sendingScene();
  const other = await startPeer();
  const { providerId } = (await send({ shareWith: `eva@${other.server}` })).body;
  const { secret } = await share();
  expect((await other.exchange(door, other.secretOf(providerId))).status).toBe(200);
  expect((await peer.exchange(door, secret)).status).toBe(200);
  expect((await other.exchange(door, secret)).body.error).toBe('invalid_client');
  const forged = { key: { ...other.key, kid: peer.key.kid } };
  expect((await peer.exchange(door, secret, {}, forged)).body.error).toBe('invalid_client');
});

test('a refusal waits for the verification that it has started', async () => {
  const { door, peer, share } = await sendingScene();
  const byAddress = { tamper: (request) => ({ ...request, url: `${door.url}/ocm/token` }) };
  await peer.exchange(door, (await share()).secret, {}, byAddress);
  let poolWasFree = false;
  const occupy = () => promisify(pbkdf2)('', '', 500_000, 32, 'sha256');
  const work = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, occupy);
  Promise.race(work).then(() => {
    poolWasFree = true;
  });
  expect((await peer.exchange(door, 'unknown', {}, byAddress)).body.error).toBe('invalid_grant');
  expect(poolWasFree).toBe(true);
  await Promise.all(work);
});

test("each fault has the draft's error code", async () => {
  const { door, peer, share } = await sendingScene();
  const { secret } = await share();
  const errorOf = async (...request) => {
    const { status, body, headers } = await peer.exchange(door, ...request);
    expect([status, headers.get('cache-control')]).toEqual([400, 'no-store']);
    return body.error;
  };
  expect(await errorOf('unknown')).toBe('invalid_grant');
  expect(await errorOf('')).toBe('invalid_request');
  expect(await errorOf('a\0b')).toBe('invalid_request');
  expect(await errorOf(secret, { client_id: '' })).toBe('invalid_request');
  expect(await errorOf(secret, { grant_type: 'password' })).toBe('unsupported_grant_type');
  await door.ok('PUT', '/peers/localhost', { trust: 'deny' });
  expect(await errorOf(secret)).toBe('unauthorized_client');
});

test('from a peer without keys the secret is the proof, whatever its client_id', async () => {
  const { door, peer, share } = await sendingScene({ peer: { keyless: true } });
  expect((await peer.exchange(door, (await share()).secret, { client_id: 'https://idp.example.org' })).status).toBe(
    200,
  );
});

test('a share that ends while the keys are being fetched gets no token', async () => {
  const { door, peer, share } = await sendingScene();
  const { path, secret } = await share();
  const keys = peer.routes['GET /.well-known/jwks.json'];
  peer.routes['GET /.well-known/jwks.json'] = async () => (await door.ok('DELETE', path)) && keys();
  expect((await peer.exchange(door, secret)).body.error).toBe('invalid_grant');
});

test('keys are fetched once for many requests, and once more for a new key', async () => {
  const { door, peer, share } = await sendingScene();
  const { secret } = await share();
  const burst = async () =>
    new Set(
      (await Promise.all(Array.from({ length: 20 }, () => peer.exchange(door, secret)))).map(({ status }) => status),
    );
  expect(await burst()).toEqual(new Set([200]));
  expect(peer.seen('/.well-known/jwks.json')).toHaveLength(1);
  peer.rotateKey();
  expect(await burst()).toEqual(new Set([200]));
  expect(peer.seen('/.well-known/jwks.json')).toHaveLength(2);
});
