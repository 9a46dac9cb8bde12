import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { davClient } from '../support/gateway.js';
import { startPeer } from '../support/peer.js';
import { sendingScene, shareWith } from '../support/scenes.js';
import { HANG } from '../support/stand-in.js';
import { listening, sharedScene } from './scene.js';
import { startNextcloud } from './stand-ins/nextcloud.js';
import { startOpenCloudMeshGo } from './stand-ins/opencloudmesh-go.js';

const { clock, door, store, send, newest, befriend } = sharedScene();
const BYTES = Buffer.from('field notes');
const alice = () => `alice@${door.server}`;

async function accept() {
  const got = await newest();
  await door.ok('POST', `${got.path}/accept`);
  await door.idle();
  return got;
}

/** A share with a current peer, and a WebDAV client with a token for it. */
async function opened(name, content, fields) {
  const peer = await startPeer({ clock });
  const sent = await send(`ingrid@${peer.server}`, name, content, fields);
  const exchange = () => peer.exchange(door, peer.secretOf(sent.providerId));
  const [url, authorization] = [
    `${door.origin}/dav/${sent.providerId}`,
    `Bearer ${(await exchange()).body.access_token}`,
  ];
  return { ...sent, peer, exchange, url, authorization, dav: davClient(url, authorization) };
}

describe('outages and repeats', () => {
  test("a sender's maintenance makes its share unavailable, and no more", async () => {
    const nextcloud = await startNextcloud({ clock, version: 33 });
    await nextcloud.share(alice(), 'Survey', { 'a.txt': BYTES });
    const { path } = await accept();
    const serve = nextcloud.fallback;
    const page = [200, '<h1>Back soon</h1>', { 'content-type': 'text/html' }];
    for (const answer of [[404], [503], [401], [403], page, [302, '', { location: '/maintenance' }]]) {
      nextcloud.fallback = () => answer;
      clock.advance(120);
      const lastError = expect.stringContaining(`answered ${answer[0]}`);
      expect(await door.ok('POST', `${path}/check`)).toMatchObject({ state: 'accepted', available: false, lastError });
      nextcloud.fallback = serve;
      expect(await door.ok('POST', `${path}/check`)).toMatchObject({ state: 'accepted', available: true });
    }
  });

  test('a peer that never answers holds up neither lists, nor removals, nor other peers', async () => {
    const [dead, alive] = [await startPeer({ clock }), await startPeer({ clock })];
    await dead.share(door);
    const got = await accept();
    const sent = await send(`ingrid@${dead.server}`, 'a.txt', BYTES);
    dead.routes['POST /ocm/notifications'] = () => HANG;
    expect((await door.ok('POST', `${got.path}/decline`)).state).toBe('declined');
    expect((await door.ok('DELETE', sent.path)).state).toBe('revoked');
    await expect.poll(() => dead.noticeTypes().slice(1).sort()).toEqual(['SHARE_DECLINED', 'SHARE_UNSHARED']);
    expect((await newest()).state).toBe('declined');
    await send(`ingrid@${alive.server}`, 'b.txt', BYTES);
    // All that happened while the first calls to it were still waiting.
    const waiting = `select leased, last_error from outbox where destination = '${dead.server}'`;
    expect(await door.sql(waiting)).toEqual([1, 2].map(() => ({ leased: true, last_error: null })));
  });

  test('a share made while the peer is down is kept, and a second try is the same share', async () => {
    const peer = await startPeer({ clock });
    const body = shareWith(`ingrid@${peer.server}`, await store('Survey', { 'a.txt': BYTES }));
    const create = (key) => door.api('POST', '/shares', body, { 'idempotency-key': key });
    await peer.stop();
    const first = await create('survey-1');
    expect(first).toMatchObject({ status: 202, body: { state: 'pending' } });
    await peer.start();
    expect((await create('survey-1')).body.providerId).toBe(first.body.providerId);
    await door.retryNow();
    await door.idle();
    expect(await create('survey-1')).toMatchObject({ status: 201, body: { providerId: first.body.providerId } });
    expect(peer.seen('/ocm/shares')).toHaveLength(1);
    expect((await create('survey-2')).status).toBe(201);
  });

  test('an unshare ends access at once, and reaches the peer after an outage and a restart', async () => {
    const scene = await sendingScene();
    const { peer } = scene;
    const sent = await scene.share();
    const take = peer.routes['POST /ocm/notifications'];
    peer.routes['POST /ocm/notifications'] = () => [503];
    await scene.door.ok('DELETE', sent.path);
    expect((await peer.exchange(scene.door, sent.secret)).body.error).toBe('invalid_grant');
    await expect.poll(peer.noticeTypes).toContain('SHARE_UNSHARED');
    await scene.door.stop();
    const refused = peer.noticeTypes().length;
    peer.routes['POST /ocm/notifications'] = take;
    const again = await startFrontDoor({ env: scene.door.env });
    await again.retryNow();
    await again.idle();
    expect(peer.noticeTypes().slice(refused)).toEqual(['SHARE_UNSHARED']);
  });

  test('an unshare ends only the share of that peer, in that direction', async () => {
    const [peer, other] = [await startPeer({ clock }), await startPeer({ clock })];
    const { providerId, path } = await send(`ingrid@${peer.server}`, 'a.txt', BYTES);
    await other.share(door, { providerId });
    const fromOther = await newest();
    await peer.share(door, { providerId });
    const fromPeer = await newest();
    await peer.notify(door, 'SHARE_UNSHARED', { providerId });
    const states = await Promise.all([fromPeer.path, fromOther.path, path].map((at) => door.stateOf(at)()));
    expect(states).toEqual(['unshared', 'pending', 'sent']);
  });

  test('accepting twice, and a share that comes twice, change nothing', async () => {
    const peer = await startPeer({ clock });
    const answers = await Promise.all([peer.share(door), peer.share(door)]);
    const { path } = await newest();
    const [first, second] = await Promise.all([1, 2].map(() => door.ok('POST', `${path}/accept`)));
    answers.push(await peer.share(door, { name: 'Results (2)' }));
    await door.idle();
    expect(answers.map(({ status }) => status)).toEqual([201, 201, 201]);
    const theirs = (await door.items('/received?user=alice')).filter(({ sender }) => sender.endsWith(peer.server));
    expect([second, ...theirs]).toEqual([first, first]);
    expect(peer.noticeTypes()).toEqual(['SHARE_ACCEPTED']);
  });
});

describe('expiry and rights', () => {
  test('an expiry shows on both sides and holds at each access; zero means none', async () => {
    const expiration = Math.floor(clock() / 1000) + 40;
    const expiresAt = new Date(expiration * 1000).toISOString();
    const { peer, dav, path, exchange } = await opened('a.txt', BYTES, { expiresAt });
    expect(peer.bodies('/ocm/shares')).toMatchObject([{ expiration }]);
    const received = [];
    for (const fields of [{ expiration }, { expiration: 0 }, { expiration: null }]) {
      await peer.share(door, { providerId: `ends-${fields.expiration}`, ...fields });
      received.push(await accept());
    }
    expect(received.map((got) => got.expiresAt)).toEqual([expiresAt, null, null]);
    expect(await dav.status('GET')).toBe(200);
    clock.advance(41);
    expect([await dav.status('GET'), (await exchange()).status, await door.stateOf(path)()]).toEqual([
      401,
      400,
      'expired',
    ]);
    const access = await Promise.all(received.map((got) => door.api('POST', `${got.path}/access`)));
    expect(access.map(({ status }) => status)).toEqual([409, 200, 200]);
    // This does now what the sweep would do a little later.
    expect((await door.ok('DELETE', path)).state).toBe('expired');
    await door.idle();
    expect(peer.noticeTypes().at(-1)).toBe('SHARE_UNSHARED');
  });

  test('a right that is taken away gives 403 at once, and the peer is told or the owner is', async () => {
    const writable = { permissions: ['read', 'write'] };
    const { peer, dav, path } = await opened('Survey', { 'a.txt': BYTES }, writable);
    expect(await dav.put('/b.txt', 'new')).toBe(201);
    await door.ok('PATCH', path, { permissions: ['read'] });
    expect([await dav.put('/b.txt', 'newer'), await dav.status('DELETE', '/a.txt')]).toEqual([403, 403]);

    const nextcloud = await startNextcloud({ clock, version: 30 });
    const old = await send(nextcloud.address, 'Survey', { 'a.txt': BYTES }, writable);
    await door.ok('PATCH', old.path, { permissions: ['read'] });
    const mounted = await nextcloud.mount(nextcloud.inbox[0]);
    expect(await mounted.write('a.txt', 'newer')).toBe(403);
    await door.idle();
    expect(peer.bodies('/ocm/notifications')).toMatchObject([{ notification: { file: { permissions: ['read'] } } }]);
    expect((await door.ok('GET', old.path)).lastError).toContain('share again');
    expect((await mounted.list())[0].properties['share-permissions']).toBe('1');
  });

  test('a download outlives its token, and a new token carries on', async () => {
    const large = randomBytes(24 * 2 ** 20);
    const { url, authorization, dav, exchange } = await opened('scan.raw', large);
    const [response] = await once(get(url, { headers: { authorization } }), 'response');
    clock.advance(200);
    expect([response.complete, await dav.status('PROPFIND', '', { depth: '0' })]).toEqual([false, 401]);
    expect((await buffer(response)).equals(large)).toBe(true);
    const renewed = davClient(url, `Bearer ${(await exchange()).body.access_token}`);
    expect((await renewed.properties()).getcontentlength).toBe(String(large.length));
  });

  test("a sender's token is renewed before it ends, and once after a 401", async () => {
    const sender = await startOpenCloudMeshGo({ clock });
    await befriend(sender);
    const made = await sender.share(alice(), 'a.txt', BYTES);
    const { path } = await accept();
    const check = async () => [(await door.ok('POST', `${path}/check`)).available, sender.seen('/token').length];
    expect([await check(), await check()]).toEqual([
      [true, 1],
      [true, 1],
    ]);
    clock.advance(3570);
    expect(await check()).toEqual([true, 2]);
    made.tokens.length = 0;
    expect(await check()).toEqual([true, 3]);
    sender.fallback = () => [401];
    expect(await check()).toEqual([false, 4]);
  });
});

describe('WebDAV', () => {
  test.each(['survey.csv', 'Süd & Ost 50%.txt'])(
    'the file %s is at the root and under its name, only',
    async (name) => {
      const { dav } = await opened(name, BYTES);
      for (const path of ['', '/', `/${encodeURIComponent(name)}`]) {
        expect((await dav.properties(path)).getcontentlength).toBe(String(BYTES.length));
        expect((await dav.call('GET', path)).bytes).toEqual(BYTES);
      }
      expect([await dav.status('PROPFIND', '/other.csv', { depth: '0' }), await dav.status('GET', '/x')]).toEqual([
        404, 404,
      ]);
    },
  );

  // That a transfer which stands still is ended: "storage that is silent or down" in test/stories/relay.test.ts.
  test('a transfer takes as long as it moves, and ranges, a full store and quotas pass as they are', async () => {
    const quota = '<d:quota-available-bytes>-3</d:quota-available-bytes>';
    async function* trickle() {
      for (let i = 0; i < 30; i += 1) yield await sleep(120, 'x');
    }
    const port = await listening(
      createServer(({ method, headers }, response) => {
        if (method === 'PUT') response.writeHead(507).end();
        else if (method === 'PROPFIND') response.writeHead(207).end(quota);
        else if (headers.range) response.writeHead(206, { 'content-range': 'bytes 2-3/30' }).end(headers.range);
        else Readable.from(trickle()).pipe(response);
      }),
    );
    const pairing = { protocols: { webdav: { uri: `http://127.0.0.1:${port}/store` } } };
    const scene = await sendingScene({ env: { OCM_RELAY_IDLE_SECONDS: '1' }, pairing });
    const { secret } = await scene.share({ permissions: ['read', 'write'] });
    const dav = davClient(
      `${scene.door.origin}/dav`,
      `Bearer ${(await scene.peer.exchange(scene.door, secret)).body.access_token}`,
    );
    expect((await dav.call('GET', '/slow')).text).toBe('x'.repeat(30));
    const part = { status: 206, text: 'bytes=2-3', headers: { 'content-range': 'bytes 2-3/30' } };
    expect(await dav.call('GET', '/slow', { range: 'bytes=2-3' })).toMatchObject(part);
    expect([await dav.put('/more', 'x'), (await dav.call('PROPFIND', '/')).text]).toEqual([507, quota]);
  });

  test.each(['-3', '-1', '0', ''])("a sender's quota of '%s' says nothing about its share", async (bytes) => {
    const nextcloud = await startNextcloud({ clock, version: 33 });
    const serve = nextcloud.fallback;
    nextcloud.fallback = (request) => {
      const [status, xml, headers] = serve(request);
      return [
        status,
        xml.replace('<d:prop>', `$&<d:quota-available-bytes>${bytes}</d:quota-available-bytes>`),
        headers,
      ];
    };
    await nextcloud.share(alice(), 'Survey', {}, true);
    await door.idle();
    expect(await newest()).toMatchObject({ resourceType: 'folder', available: true, permissions: ['read', 'write'] });
  });
});
