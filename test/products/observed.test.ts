// What the real products were seen to do on the wire, beyond the plain exchange in products.test.ts.
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startProtocolServer } from '../support/protocol-server.js';
import { sendingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';
import { sharedScene } from './scene.js';
import { startNextcloud } from './stand-ins/nextcloud.js';
import { startOwnCloud } from './stand-ins/owncloud.js';
import { startCernBox, startOcis, startOpenCloud } from './stand-ins/reva.js';
import { callRaw } from './stand-ins/server.js';

const { clock, door, send, newest, markUnsigned, befriend } = sharedScene();
const BYTES = Buffer.from('minutes of the meeting');
const WRITABLE = { permissions: ['read', 'write'] };
const alice = () => `alice@${door.server}`;
const idleSoon = () =>
  expect.poll(async () => (await door.retryNow()) && door.sql('select kind, last_error from outbox')).toEqual([]);

async function accepted(product, ...share) {
  const made = await product.share(...share);
  const got = await newest();
  await door.ok('POST', `${got.path}/accept`);
  await idleSoon();
  return { made, ...(await newest()) };
}

describe.each([
  ['Nextcloud 25', (options) => startNextcloud({ ...options, version: 25 })],
  ['Nextcloud 32', (options) => startNextcloud({ ...options, version: 32 })],
  ['ownCloud 10', startOwnCloud],
])('%s', (_name, start) => {
  test('sees each edit deep in our folder, however soon it follows the last', async () => {
    const product = await start({ clock });
    const sent = await send(product.address, 'Plans', { 'a/b/notes.txt': BYTES });
    const dav = await product.mount(product.inbox[0]);
    for (const text of ['short', 'a good deal longer than it was', 'and longer again than the edit before it']) {
      await writeFile(join(sent.onDisk, 'a/b/notes.txt'), text);
      expect(String(await dav.readCached('a/b/notes.txt'))).toBe(text);
    }
    await mkdir(join(sent.onDisk, 'a/b/c'));
    await writeFile(join(sent.onDisk, 'a/b/c/new.txt'), 'new');
    expect(String(await dav.readCached('a/b/c/new.txt'))).toBe('new');
  });

  test('sets the time of a file that it uploads', async () => {
    const product = await start({ clock });
    const sent = await send(product.address, 'Plans', { 'a.txt': BYTES }, WRITABLE);
    expect(await (await product.mount(product.inbox[0])).sync('old.txt', 'text', 1_500_000_000)).toBe(201);
    expect((await stat(join(sent.onDisk, 'old.txt'))).mtime).toEqual(new Date('2017-07-14T02:40:00Z'));
  });

  test('does not seem to allow a reshare just because its letters have an R', async () => {
    const product = await start({ clock });
    await markUnsigned(product);
    const got = await accepted(product, alice(), 'Minutes', { 'may.txt': BYTES });
    expect(got.permissions).toEqual(['read']);
    const asked = await door.api('POST', `${got.path}/reshare`, { shareWith: 'carol@c.example.org' });
    expect([asked.status, product.seen('/notifications').length]).toEqual([403, 1]);
  });
});

test('only a Nextcloud without a key gets a scheme in the owner', async () => {
  const [old, signing] = await Promise.all([25, 33].map((version) => startNextcloud({ clock, version })));
  for (const { address } of [old, signing]) await send(address, 'a.txt', BYTES);
  const parties = ({ seen }) => ['owner', 'sender', 'sharedBy'].map((name) => seen('/shares')[0].content[name]);
  expect(parties(old)).toEqual(Array(3).fill(`alice@${door.origin}`));
  expect(parties(signing)).toEqual(Array(3).fill(alice()));
});

test.each(['//ocm-provider/', '/ocm-provider//', '//.well-known/./ocm', '/.well-known//jwks.json'])(
  '%s is answered',
  async (path) => {
    expect((await callRaw(door.url, { path })).status).toBe(200);
  },
);

describe("Nextcloud's brute-force protection", () => {
  test('hears nothing about its group shares', async () => {
    const nextcloud = await startNextcloud({ clock, version: 33 });
    await door.ok('PUT', '/groups/team', { displayName: 'Team', members: ['alice'] });
    const got = await accepted(nextcloud, `team@${door.server}`, 'Minutes', { 'may.txt': BYTES }, false, 'group');
    expect(got).toMatchObject({ state: 'accepted', available: true });
    expect([got.lastError, nextcloud.seen('/notifications')]).toEqual([undefined, []]);
  });

  test('gets a notification that it answers with 403 once, and none that it does not know', async () => {
    const nextcloud = await startNextcloud({ clock, version: 33 });
    nextcloud.routes['POST /index.php/ocm/notifications'] = () => [403, { message: 'RESOURCE_NOT_FOUND' }];
    await accepted(nextcloud, alice(), 'a.txt', BYTES);
    const sent = await send(nextcloud.address, 'a.txt', BYTES);
    await door.ok('PATCH', sent.path, WRITABLE);
    await idleSoon();
    expect(nextcloud.seen('/notifications').map(({ content }) => content.notificationType)).toEqual(['SHARE_ACCEPTED']);
    expect((await door.ok('GET', sent.path)).lastError).toContain('share again');
  });

  test('is not set off by someone who keeps opening a share that has ended there', async () => {
    const nextcloud = await startNextcloud({ clock, version: 33 });
    const got = await accepted(nextcloud, alice(), 'Minutes', { 'may.txt': BYTES });
    const visitor = await signedIn(door, 'alice');
    nextcloud.outbox.pop();
    for (let reloads = 0; reloads < 12; reloads += 1) await visitor.open(got.path);
    expect(nextcloud.attempts.webdav).toBe(2);
    expect((await visitor.open(got.path)).text).toContain('asked again only every 10 minutes');
    nextcloud.outbox.push(got.made);
    clock.advance(600);
    expect((await visitor.open(got.path)).text).toContain('may.txt');
  });
});

describe('Reva 3.9', () => {
  const findings = async (at, { server }) => (await at.ok('POST', '/doctor', { server })).findings;

  test('gets shares without the Code Flow, and the doctor says how to have it', async () => {
    const reva = await startCernBox({ clock, old: true, codeFlow: true });
    await befriend(reva);
    await send(reva.address, 'a.txt', BYTES);
    expect(reva.inbox[0].requirements).toEqual([]);
    expect(await findings(door, reva)).toContainEqual(
      expect.objectContaining({ level: 'warning', advice: expect.stringContaining('OCM_DISCOVERY_STRINGS_ONLY=true') }),
    );
  });

  test('gets the Code Flow where our discovery has only strings', async () => {
    const plain = await sendingScene({ env: { OCM_DISCOVERY_STRINGS_ONLY: 'true' } });
    const reva = await startCernBox({ clock, old: true, codeFlow: true });
    reva.contacts.push(`alice@${plain.door.server}`);
    expect((await plain.send({ shareWith: reva.address })).status).toBe(201);
    expect(reva.inbox[0].requirements).toEqual(['must-exchange-token']);
    expect(JSON.stringify(await findings(plain.door, reva))).not.toContain('STRINGS_ONLY');
  });

  test('lists its single file twice, and we show it once', async () => {
    const reva = await startCernBox({ clock, old: true, codeFlow: false });
    await befriend(reva);
    const got = await accepted(reva, alice(), 'minutes.txt', BYTES);
    const { text } = await (await signedIn(door, 'alice')).open(got.path);
    expect(text.match(/Download \S+/g)).toEqual(['Download minutes.txt']);
  });
});

describe.each([
  ['OpenCloud', startOpenCloud],
  ['oCIS', startOcis],
])('%s', (_name, start) => {
  test.each(['urn:uuid:6f1b7a52-0c1e-4a57-9a43-7c8d2e5b1f60', '{"S":"a WOPI id","E":2}'])(
    'locks our file with its own token %s',
    async (token) => {
      const product = await start({ clock });
      await befriend(product);
      const sent = await send(product.address, 'Plans', { 'a.txt': BYTES }, WRITABLE);
      const dav = product.mount(product.inbox[0]);
      expect([await dav.lock('a.txt', token), await dav.refreshLock('a.txt', token)]).toEqual([200, 200]);
      expect((await dav.lockOf('a.txt')).replaceAll('&#34;', '"')).toBe(token);
      const others = [
        await dav.lock('a.txt', 'other'),
        await dav.write('a.txt', 'lost'),
        await dav.writeLocked('a.txt', 'lost', 'other'),
        await dav.unlock('a.txt', 'other'),
      ];
      expect(others.filter((status) => status < 400)).toEqual([]);
      expect([await dav.writeLocked('a.txt', 'saved', token), await dav.unlock('a.txt', token)]).toEqual([204, 204]);
      expect([await readFile(join(sent.onDisk, 'a.txt'), 'utf8'), await dav.lockOf('a.txt')]).toEqual([
        'saved',
        undefined,
      ]);
      expect(await dav.writeLocked('a.txt', 'late', token)).toBe(412);
    },
  );
});

test('the pages say that the sender has ended a share', async () => {
  const ocis = await startOcis({ clock });
  await befriend(ocis);
  const got = await accepted(ocis, alice(), 'Minutes', { 'may.txt': BYTES });
  await ocis.unshare(got.made);
  await expect.poll(async () => (await newest()).available).toBe(false);
  const visitor = await signedIn(door, 'alice');
  expect((await visitor.open('/received')).text).toContain('The sender says it has ended');
  expect((await visitor.open(got.path)).text).toContain('that this share has ended, and it no longer opens');
});

describe("JupyterHub's Protocol Server", () => {
  async function pairedHub(integrationApi) {
    const scene = await sendingScene();
    const hub = await startProtocolServer({ clock: scene.clock });
    const store = hub.routes['POST /ip/shares'];
    const page = [400, '<html><title>400: Bad Request</title><body>400: Bad Request</body></html>'];
    Object.assign(hub.routes, {
      'GET /ip': () => [404, '<html><title>404: Not Found</title></html>'],
      'GET /ip/': () => [200, { status: 'ok' }],
      'POST /ip/shares': (request) => (request.json.protocol.webdav?.uri ? store(request) : page),
    });
    const protocols = { webapp: { uri: `${hub.origin}/open` } };
    await scene.door.ok(
      'PUT',
      '/pairings/hub',
      hub.pairing({ protocols, integrationApi: hub.origin + integrationApi }),
    );
    for (const type of scene.peer.discovery.resourceTypes) type.protocols['webapp-receive'] = { targets: ['blank'] };
    return scene;
  }

  test.each(['/ip', '/ip/'])('passes the check when paired as %s', async (integrationApi) => {
    const { door } = await pairedHub(integrationApi);
    expect(await door.ok('POST', '/pairings/hub/check')).toMatchObject({ ok: true });
  });

  test('refuses a share without WebDAV, and we say why', async () => {
    const { send } = await pairedHub('/ip');
    const refused = await send({ protocols: ['webapp'] });
    expect([refused.status, refused.body.detail]).toEqual([
      422,
      expect.stringContaining('add webdav to its protocols'),
    ]);
    expect((await send({ protocols: ['webapp', 'webdav'] })).status).toBe(201);
  });
});
