import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { freePort, movableClock } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { startStandIn, verifiedJwt } from '../support/stand-in.js';

const published = async (door) => (await door.get('/.well-known/jwks.json')).body.keys.map(({ kid }) => kid);

async function keyScene() {
  const scene = await sendingScene();
  const { door, peer, clock } = scene;
  const replica = await startFrontDoor({ clock, env: { ...door.env, OCM_LISTEN: `127.0.0.1:${await freePort()}` } });
  const { secret } = await scene.share();
  const tokenFrom = async ({ url }) => {
    const tamper = (request) => ({ ...request, url: `${url}/ocm/token` });
    return (await peer.exchange(door, secret, {}, { tamper })).body.access_token;
  };
  const signers = () =>
    Promise.all([door, replica].map(async (one) => (await verifiedJwt(await tokenFrom(one))).header.kid));
  const read = async ({ url }, token) =>
    (await fetch(`${url}/dav/`, { headers: { authorization: `Bearer ${token}` } })).status;
  return { ...scene, replica, tokenFrom, signers, read };
}

test('a new key is published first, signs later on every replica, and the old one outlives its tokens', async () => {
  const { clock, door, replica, signers, tokenFrom, read } = await keyScene();
  const [old] = await published(door);
  const { publicKey } = (await door.get('/.well-known/ocm')).body;
  const { items } = await door.ok('POST', '/keys/rotate');
  const next = items.find(({ state }) => state === 'coming').kid;
  expect([await published(replica), await signers()]).toEqual([
    [old, next],
    [old, old],
  ]);
  clock.advance(3800);
  const token = await tokenFrom(door);
  clock.advance(200);
  expect([await signers(), await read(replica, token)]).toEqual([[next, next], 200]);
  clock.advance(87_000);
  expect(await published(replica)).toEqual([next]);
  // Nextcloud stores this one as a key that never changes.
  expect((await replica.get('/.well-known/ocm')).body.publicKey).toEqual(publicKey);
});

test('a revoked key is gone at once on every replica, with its tokens', async () => {
  const { door, replica, signers, tokenFrom, read } = await keyScene();
  const token = await tokenFrom(replica);
  expect(await read(replica, token)).toBe(200);
  const [old] = await published(door);
  await door.ok('DELETE', `/keys/${old.split('#')[1]}`);
  const now = await published(replica);
  expect(now).toEqual([expect.not.stringContaining(old)]);
  expect([await read(replica, token), await signers()]).toEqual([401, [now[0], now[0]]]);
  expect((await door.api('DELETE', '/keys/nonesuch')).status).toBe(404);
});

test('a token that has verified once still ends on time, and vouches for no altered copy', async () => {
  const { clock, door, tokenFrom, read } = await keyScene();
  const token = await tokenFrom(door);
  const [header, payload, signature] = token.split('.');
  const claims = JSON.parse(Buffer.from(payload, 'base64url'));
  const longer = Buffer.from(JSON.stringify({ ...claims, exp: claims.exp + 3600 })).toString('base64url');
  expect([await read(door, token), await read(door, `${header}.${longer}.${signature}`)]).toEqual([200, 401]);
  clock.advance(3590);
  expect(await read(door, token)).toBe(200);
  clock.advance(10);
  expect(await read(door, token)).toBe(401);
});

test('a rotation can be taken back or overtaken, and never leaves us without a key', async () => {
  const clock = movableClock();
  const door = await startFrontDoor({ clock });
  const [old] = await published(door);
  const rotate = async (waitSeconds) =>
    (await door.ok('POST', '/keys/rotate', { waitSeconds })).items.find(({ state }) => state === 'coming');
  await door.ok('DELETE', `/keys/${(await rotate(60)).id}`);
  clock.advance(200_000);
  expect(await published(door)).toEqual([old]);
  await rotate(60);
  const last = await rotate(500_000);
  clock.advance(400_000);
  expect(await published(door)).toEqual([old, last.kid]);
});

test("our key set follows a Token Server's, and keeps nothing of one that is removed during a fetch", async () => {
  const [door, tokens] = [await startFrontDoor(), await startStandIn()];
  const [own] = await published(door);
  const publish = (name, before = async () => {}) => {
    const jwk = generateKeyPairSync('ed25519').publicKey.export({ format: 'jwk' });
    const keys = [{ ...jwk, alg: 'EdDSA', kid: `${door.origin}/ocm#${name}` }];
    tokens.routes['GET /.well-known/jwks.json'] = () => before().then(() => [200, { keys }]);
    return keys[0].kid;
  };
  const first = publish('first');
  await door.ok('PUT', '/pairings/tokens', {
    modes: ['provisioned'],
    integrationApi: `${tokens.origin}/ip`,
    tokenServer: { uri: tokens.origin },
  });
  expect(await published(door)).toEqual([own, first]);
  const second = publish('second');
  await door.ok('POST', '/pairings/tokens/check');
  expect(await published(door)).toEqual([own, second]);
  publish('third', () => door.ok('DELETE', '/pairings/tokens'));
  await door.ok('POST', '/pairings/tokens/check');
  expect(await published(door)).toEqual([own]);
});
