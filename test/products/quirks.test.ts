import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { shareWith } from '../support/scenes.js';
import { sharedScene } from './scene.js';
import { startNextcloud } from './stand-ins/nextcloud.js';
import { startCernBox, startOcis, startOpenCloud } from './stand-ins/reva.js';
import { startSeafile } from './stand-ins/seafile.js';
import { call, post } from './stand-ins/server.js';

const { clock, door, store, send, newest, download, markUnsigned, befriend } = sharedScene();
const BYTES = Buffer.from('minutes of the meeting');
const alice = () => `alice@${door.server}`;
const idleSoon = () =>
  expect.poll(async () => (await door.retryNow()) && door.sql('select kind, last_error from outbox')).toEqual([]);

async function accepted(product, name, content = BYTES, writable = false) {
  const made = await product.share(alice(), name, content, writable);
  const got = await newest();
  await door.ok('POST', `${got.path}/accept`);
  await idleSoon();
  return { made, ...got };
}

test("oCIS's unshare has no secret, and shows once the share no longer opens", async () => {
  const ocis = await startOcis({ clock });
  await befriend(ocis);
  const got = await accepted(ocis, 'Minutes', { 'may.txt': BYTES });
  const looks = () => ocis.requests.filter(({ method }) => method === 'PROPFIND').map(({ status }) => status);
  const serve = ocis.fallback;
  const checkDuringOutage = async () => {
    ocis.fallback = () => [500, ''];
    return door.ok('POST', `${got.path}/check`).finally(() => {
      ocis.fallback = serve;
    });
  };

  await ocis.notify(got.made, 'SHARE_UNSHARED');
  await idleSoon();
  expect(looks()).toEqual([207, 207, 207, 207]);
  // That claim was false, so a later outage does not bring it back.
  expect(await checkDuringOutage()).not.toHaveProperty('reportedEndedAt');
  expect(await door.ok('POST', `${got.path}/check`)).toMatchObject({ state: 'accepted', available: true });

  // It answers a dead secret with the same 500 as it gives in an outage, so the share cannot be ended on that.
  await ocis.unshare(got.made);
  await expect
    .poll(() => door.ok('GET', got.path))
    .toMatchObject({
      state: 'accepted',
      available: false,
      reportedEndedAt: expect.any(String),
      lastError: expect.stringContaining('says that this share has ended'),
    });
  ocis.outbox.push(got.made);
  expect(await door.ok('POST', `${got.path}/check`)).not.toHaveProperty('reportedEndedAt');
});

test('where the secret must be exchanged, a refused exchange confirms an unshare', async () => {
  const cernbox = await startCernBox({ clock, codeFlow: true });
  await befriend(cernbox);
  const got = await accepted(cernbox, 'minutes.txt');
  expect(await download(got)).toEqual(BYTES);
  cernbox.outbox.pop();
  const notice = { notificationType: 'SHARE_UNSHARED', resourceType: 'file', providerId: got.providerId };
  expect((await cernbox.send(door.server, 'notifications', notice)).status).toBe(201);
  await expect.poll(() => door.sql('select from received where gone_since is not null')).toHaveLength(1);
  await door.sql("update received set gone_since = gone_since - interval '3 days'");
  await idleSoon();
  expect(await door.stateOf(got.path)()).toBe('unshared');
});

test('a change of rights comes from oCIS, and one of ours leaves its share working', async () => {
  const ocis = await startOcis({ clock });
  await befriend(ocis);
  const got = await accepted(ocis, 'Minutes', { 'may.txt': BYTES });
  await ocis.change(got.made, true);
  expect((await door.ok('GET', got.path)).permissions).toEqual(['read', 'write']);

  const sent = await send(ocis.address, 'Agenda', { 'june.txt': BYTES }, { permissions: ['read', 'write'] });
  await door.ok('PATCH', sent.path, { permissions: ['read'] });
  await door.idle();
  expect(ocis.seen('/notifications').at(-1).content.notificationType).toBe('SHARE_CHANGE_PERMISSION');
  expect(ocis.inbox[0].webdav.permissions).toEqual(['read']);
  const dav = ocis.mount(ocis.inbox[0]);
  expect([await dav.read('june.txt'), await dav.write('june.txt', 'x')]).toEqual([BYTES, 403]);
});

test("Seafile's shares have one providerId, and are told apart by their secrets", async () => {
  const seafile = await startSeafile({ clock });
  await markUnsigned(seafile);
  const [first, second] = [await accepted(seafile, 'one.txt'), await accepted(seafile, 'two.txt', Buffer.from('2'))];
  expect([second.providerId, second.id === first.id]).toEqual([first.providerId, false]);
  await seafile.share(alice(), 'one.txt', BYTES);
  expect((await newest()).id).toBe(second.id);
  await expect(seafile.unshare({ ...first.made, secret: 'guessed' })).rejects.toThrow('answered 403');
  await seafile.unshare(first.made);
  expect([await door.stateOf(first.path)(), String(await download(second))]).toEqual(['unshared', '2']);
});

test('a 429 is waited out, for as long as its Retry-After says', async () => {
  const nextcloud = await startNextcloud({ clock, version: 33 });
  const route = 'POST /index.php/ocm/shares';
  const take = nextcloud.routes[route];
  nextcloud.routes[route] = (request) =>
    nextcloud.seen('/shares').length === 0 ? [429, [], { 'retry-after': '2' }] : take(request);
  const { status, body } = await door.api('POST', '/shares', shareWith(nextcloud.address, await store('a.txt', BYTES)));
  expect([status, body.lastError]).toEqual([202, expect.stringContaining('answered 429')]);
  await expect.poll(door.stateOf(`/shares/${body.providerId}`)).toBe('sent');
  const [refused, taken] = nextcloud.seen('/shares');
  expect(taken.at - refused.at).toBeGreaterThan(1990);
  expect(nextcloud.inbox).toHaveLength(1);
});

test('a probe honours Retry-After too, and outlasts an outage', async () => {
  const nextcloud = await startNextcloud({ clock, version: 33 });
  const serve = nextcloud.fallback;
  nextcloud.fallback = () => [429, [], { 'retry-after': '900' }];
  await nextcloud.share(alice(), 'Minutes', { 'may.txt': BYTES }, true);
  const waiting = "select kind from outbox where not leased and run_at > now() + interval '800 seconds'";
  await expect.poll(() => door.sql(waiting)).toEqual([{ kind: 'received.probe' }]);
  await door.sql('update outbox set attempts = 9, run_at = now()');
  await expect.poll(() => nextcloud.seen('/webdav/').length).toBe(2);
  nextcloud.fallback = serve;
  await idleSoon();
  expect(await newest()).toMatchObject({ resourceType: 'folder', permissions: ['read', 'write'], available: true });
});

test('Nextcloud 35 takes a token to last an hour, and so it does, whatever the pairing says', async () => {
  const nextcloud = await startNextcloud({ clock, version: 35 });
  await send(nextcloud.address, 'a.txt', BYTES);
  const [taken] = nextcloud.inbox;
  const [dav, first] = [await nextcloud.mount(taken), taken.token];
  clock.advance(3590);
  expect([await dav.read(), taken.token]).toEqual([BYTES, first]);
  clock.advance(600);
  expect(await dav.read()).toEqual(BYTES);
  expect(taken.token).not.toBe(first);
});

test('Nextcloud 35 revokes a token at each exchange, so many readers cause one', async () => {
  const nextcloud = await startNextcloud({ clock, version: 35 });
  const got = await accepted(nextcloud, 'a.txt');
  clock.advance(3600);
  const before = nextcloud.seen('/access-token').length;
  expect(await Promise.all([1, 2, 3, 4].map(() => download(got)))).toEqual([BYTES, BYTES, BYTES, BYTES]);
  expect(nextcloud.seen('/access-token')).toHaveLength(before + 1);
});

test.each([
  ['Q1/Q2 \\ totals.ods', 'Q1-Q2 - totals.ods'],
  [`${'ü'.repeat(80)}.pdf`, `${'ü'.repeat(59)}.pdf`],
])('a name is made to fit an old Nextcloud: %s', async (name, fitted) => {
  const nextcloud = await startNextcloud({ clock, version: 30 });
  await send(nextcloud.address, 'a.txt', BYTES, { name });
  expect(nextcloud.inbox[0].name).toBe(fitted);
});

test('a Nextcloud with a key must sign, unless the operator excuses it', async () => {
  const nextcloud = await startNextcloud({ clock, version: 31 });
  await nextcloud.share(alice(), 'a.txt', BYTES);
  const got = await newest();
  const notification = { sharedSecret: nextcloud.outbox[0].secret };
  const unshare = { notificationType: 'SHARE_UNSHARED', resourceType: 'file', providerId: '1', notification };
  const unsigned = () => post(`${door.origin}/ocm/notifications`, unshare);
  expect(await unsigned()).toMatchObject({ status: 401, text: expect.stringContaining('must sign') });
  expect(await door.stateOf(got.path)()).toBe('pending');
  await markUnsigned(nextcloud);
  expect([(await unsigned()).status, await door.stateOf(got.path)()]).toEqual([201, 'unshared']);
});

test('the operator can name the dialect of a peer whose discovery misleads', async () => {
  const nextcloud = await startNextcloud({ clock, version: 32 });
  // Rebranded, and with a capability that it does not have.
  Object.assign(nextcloud.discovery, { provider: 'Campus Drive', capabilities: ['protocol-object'] });
  const refused = await door.api('POST', '/shares', shareWith(nextcloud.address, await store('a.txt', BYTES)));
  expect([refused.status, refused.body.detail]).toEqual([422, expect.stringContaining('no sharedSecret')]);
  await door.ok('PUT', `/peers/${nextcloud.server}`, { dialect: 'legacy' });
  await send(nextcloud.address, 'a.txt', BYTES);
  expect(await (await nextcloud.mount(nextcloud.inbox[0])).read()).toEqual(BYTES);
});

test("OpenCloud's WAYF lists us only with OCM_DISCOVERY_STRINGS_ONLY", async () => {
  const openCloud = await startOpenCloud({ clock });
  const plain = await startFrontDoor({ env: { OCM_DISCOVERY_STRINGS_ONLY: 'true' } });
  const protocols = { webdav: { uri: `${openCloud.origin}/store` }, webapp: { uri: `${openCloud.origin}/app` } };
  await plain.ok('PUT', '/pairings/files', { protocols, modes: ['self-contained'] });
  expect([await openCloud.listsInWayf(door.server), await openCloud.listsInWayf(plain.server)]).toEqual([false, true]);
  expect((await openCloud.discover(plain.server)).resourceTypes[0].protocols).toEqual({ webdav: '/dav/' });
});

test('nothing here looks like a Nextcloud, which would then delete a share that fails once', async () => {
  const status = await call(`${door.origin}/status.php`);
  const fallback = await post(`${door.origin}/ocs/v2.php/cloud/shares`, new URLSearchParams({ token: 'x' }));
  expect([status.status, status.json?.version, fallback.status]).toEqual([404, undefined, 404]);
});
