import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { davClient, startTestGateway, twoInstitutions, writeTree } from '../support/gateway.js';
import { startPeer } from '../support/peer.js';
import { movableClock, tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

const BYTES = randomBytes(700_000);
const storage = async () => writeTree(await tempFolder(), { 'plans/data.bin': BYTES });

test.each([
  ['provisioned', 0],
  ['self-contained', 300],
  ['introspected', 60],
])('%s: bytes reach a second front door, until the revocation and %i s more without the relay', async (mode, lag) => {
  const clock = movableClock();
  const [root, { a, share }] = await Promise.all([storage(), twoInstitutions({ clock })]);
  const gateway = await startTestGateway([{ url: a.origin, root, modes: [mode] }], { clock });
  await a.ok('PUT', '/pairings/gateway', gateway.pairing);
  expect((await a.ok('POST', '/pairings/gateway/check')).ok).toBe(true);

  const sent = await share({ permissions: ['read', 'write'] });
  const { url, authorization } = await sent.access();
  expect([sent.mode, url]).toEqual([mode, `${a.origin}/dav/${sent.providerId}`]);
  const [relayed, direct] = [url, `${gateway.origin}/dav/`].map((at) => davClient(at, authorization));
  for (const dav of [relayed, direct]) {
    expect(Object.keys(await dav.list('/'))).toEqual([`${dav.base}/`, `${dav.base}/data.bin`]);
    expect((await dav.call('GET', '/data.bin')).bytes.equals(BYTES)).toBe(true);
  }
  // The gateway answers this long before the body has arrived.
  expect(
    (await fetch(`${url}/missing/x`, { method: 'PUT', headers: { authorization }, body: Buffer.alloc(2 ** 24) }))
      .status,
  ).toBe(409);
  expect(await relayed.put('/draft', BYTES)).toBe(201);
  expect(await relayed.status('MOVE', '/draft', { destination: `${url}/r%C3%A9ply` })).toBe(201);
  expect((await readFile(join(root, 'plans/réply'))).equals(BYTES)).toBe(true);

  await a.ok('DELETE', sent.path);
  expect(await relayed.status('GET', '/data.bin')).toBe(401);
  await a.idle();
  clock.advance(lag);
  expect(await direct.status('GET', '/data.bin')).toBe(401);
  expect(JSON.stringify(gateway.logs)).not.toContain(authorization.slice(-40));
});

test('a peer without the Code Flow reads with its secret, as the Basic user name at the bare prefix', async () => {
  const [root, door, peer] = [
    await storage(),
    await startFrontDoor({ users: ['alice'] }),
    await startPeer({ codeFlow: false }),
  ];
  const gateway = await startTestGateway([{ url: door.origin, root }]);
  await door.ok('PUT', '/pairings/gateway', gateway.pairing);
  const file = { resource: 'plans/data.bin', resourceType: 'file' };
  const { providerId, mode } = await door.ok('POST', '/shares', shareWith(`tomas@${peer.server}`, file));
  expect(mode).toBe('introspected');

  const basic = `Basic ${Buffer.from(`${peer.secretOf(providerId)}:`).toString('base64')}`;
  const clients = [door.origin, gateway.origin].map((origin) => davClient(`${origin}/dav`, basic));
  for (const dav of clients) {
    expect(await dav.list('/')).toEqual({
      '/dav/': expect.objectContaining({ resourcetype: '', getcontentlength: '700000' }),
    });
    expect((await dav.call('GET', '/')).bytes.equals(BYTES)).toBe(true);
  }
  await door.ok('DELETE', `/shares/${providerId}`);
  await door.idle();
  // The share is provisioned too, so its revocation beats the answer that the gateway has cached.
  for (const dav of clients) expect(await dav.status('GET', '/')).toBe(401);
});

test('whoever shares a resource that is not there is told so, and the peer hears nothing', async () => {
  const [root, door, peer] = [await storage(), await startFrontDoor({ users: ['alice'] }), await startPeer()];
  await door.ok('PUT', '/pairings/gateway', (await startTestGateway([{ url: door.origin, root }])).pairing);
  const { status, body } = await door.api('POST', '/shares', shareWith(`tomas@${peer.server}`, { resource: 'plnas' }));
  expect([status, peer.seen('/ocm/shares')]).toEqual([422, []]);
  expect(body.detail).toContain('the resource "plnas" cannot be served: it does not exist');
});
