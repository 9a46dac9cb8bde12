// Faults that people report about OCM servers: addresses, proxies, keys, discovery, dialects and invites.
import { describe, expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { SECRET, startPeer } from '../support/peer.js';
import { sharedScene } from './scene.js';
import { startNextcloud } from './stand-ins/nextcloud.js';
import { startOpenCloud } from './stand-ins/reva.js';
import { startSeafile } from './stand-ins/seafile.js';
import { call } from './stand-ins/server.js';
import { cavageHeaders } from './stand-ins/signing.js';

const { clock, door, send, newest, download, befriend } = sharedScene();
const BYTES = Buffer.from('field notes');
const lastShare = (peer) => peer.bodies('/ocm/shares').at(-1);
const withHeaders = (more) => (request) => ({ ...request, headers: { ...request.headers, ...more } });

async function arrives(peer, fields) {
  const { status, text } = await peer.share(door, { providerId: crypto.randomUUID(), ...fields });
  expect(status, text).toBe(201);
  return newest();
}

async function accessTo({ path }) {
  await door.ok('POST', `${path}/accept`);
  return door.ok('POST', `${path}/access`);
}

describe('addresses', () => {
  test('a scheme is dropped, and an encoded user id stays as it is', async () => {
    const peer = await startPeer({ clock });
    for (const [user, shareWith] of [
      ['aW5ncmlk+w==', `alice@https://${door.server}`],
      ['ingrid%40lab', `alice@HTTP://${door.server.toUpperCase()}/`],
    ]) {
      const sender = `${user}@${peer.origin}`;
      expect((await arrives(peer, { shareWith, sender, owner: sender })).sender).toBe(`${user}@${peer.server}`);
      await send(sender, 'a.txt', BYTES);
      expect(lastShare(peer).shareWith).toBe(`${user}@${peer.server}`);
    }
    const seafile = await startSeafile({ clock });
    await send(seafile.address, 'a.txt', BYTES);
    expect(seafile.seen('/shares')[0].content.shareWith).toBe(`tomas@mail.example.org@${seafile.origin}`);
  });

  test('the port counts for discovery, keys, trust and WebDAV', async () => {
    const [peer, neighbour] = [await startPeer({ clock }), await startPeer({ clock })];
    await door.ok('PUT', `/peers/${neighbour.server}`, { autoAccept: true });
    const got = await arrives(peer);
    expect([got.state, (await arrives(neighbour)).state]).toEqual(['pending', 'accepted']);
    expect((await accessTo(got)).url).toBe(`${peer.origin}/remote/dav/share-1`);
    expect((await peer.share(door, {}, { key: neighbour.key })).status).toBe(401);
    await send(`ingrid@${peer.server}`, 'a.txt', BYTES);
    expect([peer.seen('/ocm/shares').length, neighbour.seen('/ocm/shares').length]).toEqual([1, 0]);
  });

  test('a server in a folder is one server, with or without the last slash', async () => {
    const nextcloud = await startNextcloud({ clock, version: 33, folder: '/lab/files' });
    for (const end of ['', '/']) {
      expect((await send(nextcloud.address + end, 'a.txt', BYTES)).shareWith).toBe(nextcloud.address);
    }
    expect(nextcloud.inbox).toHaveLength(2);
    expect(nextcloud.requests.filter(({ path }) => !path.startsWith('/lab/files/'))).toEqual([]);
  });

  test('a user id may be an e-mail address, here and there', async () => {
    const [peer, mail] = [await startPeer({ clock }), await startPeer({ clock })];
    const ingrid = `ingrid@${mail.server}@${peer.server}`;
    await send(ingrid, 'a.txt', BYTES);
    expect([lastShare(peer).shareWith, mail.requests]).toEqual([ingrid, []]);
    await door.ok('PUT', '/users/carl@lab.example.org', { displayName: 'Carl' });
    const answer = await peer.share(door, { shareWith: `carl@lab.example.org@${door.server}` });
    expect(answer.body).toEqual({ recipientDisplayName: 'Carl' });
  });
});

describe('proxies, keys and clocks', () => {
  test('behind a TLS proxy, all that we advertise and verify is under the public URL', async () => {
    const origin = 'https://localhost:4443';
    const behind = await startFrontDoor({ env: { OCM_PUBLIC_URL: origin } });
    const proxied = { 'x-forwarded-host': 'backend.example.org', 'x-forwarded-proto': 'http' };
    for (const path of ['/.well-known/ocm', '/ocm-provider/', '/.well-known/jwks.json']) {
      const { text } = await call(behind.url + path, { headers: proxied });
      expect(new Set(text.match(/https?:\/\/[^/"]+/g)), path).toEqual(new Set([origin]));
    }
    await behind.ok('PUT', '/users/alice', { displayName: 'Alice' });
    expect((await behind.ok('POST', '/invites', { user: 'alice' })).link).toContain(`${origin}/wayf`);
  });

  test('the signed target is the public URL, whatever Host the proxy puts in', async () => {
    const peer = await startPeer({ clock });
    const inner = `${door.url}/ocm/shares`;
    expect(new URL(inner).host).not.toBe(door.server);
    const tamper = (request) => ({ ...withHeaders({ 'x-forwarded-host': 'backend:8080' })(request), url: inner });
    expect((await peer.share(door, {}, { tamper })).status).toBe(201);
    const signedForInner = await peer.post(inner, peer.shareFor(door));
    expect([signedForInner.status, signedForInner.text]).toEqual([401, expect.stringContaining(door.origin)]);

    const nextcloud = await startNextcloud({ clock, version: 31 });
    const body = Buffer.from(
      JSON.stringify(peer.shareFor(door, { owner: nextcloud.address, sender: nextcloud.address })),
    );
    const headers = cavageHeaders({ url: `${door.origin}/ocm/shares`, body }, { keyId: 'k', now: clock() });
    expect((await call(inner, { method: 'POST', headers, body })).status).toBe(201);
  });

  test.each([33, 35])('the key of Nextcloud %i in a folder is found there, and it finds ours', async (version) => {
    const nextcloud = await startNextcloud({ clock, version, folder: '/drive' });
    await nextcloud.share(`alice@${door.server}`, 'a.txt', BYTES);
    expect((await newest()).verified).toBe(true);
    await send(nextcloud.address, 'a.txt', BYTES);
    expect(nextcloud.requests.filter(({ path }) => !path.startsWith('/drive/'))).toEqual([]);
  });

  test('a rewritten Date harms no current signature, and is named where it was signed', async () => {
    const peer = await startPeer({ clock });
    const date = new Date(clock().getTime() + 3000).toUTCString();
    expect((await peer.share(door, {}, { tamper: withHeaders({ date }) })).status).toBe(201);
    await send(`ingrid@${peer.server}`, 'a.txt', BYTES);
    expect(peer.seen('/ocm/shares')[0].headers['signature-input']).not.toContain('"date"');

    const { address } = await startNextcloud({ clock, version: 31 });
    const url = `${door.origin}/ocm/shares`;
    const body = Buffer.from(JSON.stringify(peer.shareFor(door, { owner: address, sender: address })));
    const signed = cavageHeaders({ url, body }, { keyId: 'k', now: new Date(Date.parse(date) - 3000) });
    const { status, json } = await call(url, { method: 'POST', headers: { ...signed, date }, body });
    expect([status, json.message]).toEqual([401, expect.stringMatching(/proxy may have changed.* date digest host/)]);
  });

  test('a small clock difference passes, a large one is stated, and the window can be set', async () => {
    const peer = await startPeer({ clock });
    const env = { OCM_SIGNATURE_MAX_AGE_SECONDS: '1800', OCM_SIGNATURE_MAX_AHEAD_SECONDS: '10' };
    const other = await startFrontDoor({ env, clock, users: ['alice'] });
    const outcome = async (at, ageSeconds) => (await peer.share(at, {}, { ageSeconds })).body.message ?? 'taken';
    expect([await outcome(door, -40), await outcome(other, 900)]).toEqual(['taken', 'taken']);
    expect(await outcome(door, 900)).toMatch(/is 90\d s old, and at most 300 s/);
    expect(await outcome(other, -40)).toMatch(/is (3\d|40) s ahead, and at most 10 s/);
  });
});

describe('discovery', () => {
  test.each(['/.well-known/ocm', '/ocm-provider', '/ocm-provider/'])('a peer may serve only %s', async (path) => {
    const peer = await startPeer({ clock });
    delete peer.routes['GET /.well-known/ocm'];
    peer.routes[`GET ${path}`] = () => [200, peer.discovery];
    peer.routes['*'] = () => [200, '<h1>Sign in</h1>', { 'content-type': 'text/html' }];
    await send(`ingrid@${peer.server}`, 'a.txt', BYTES);
    expect(peer.requests[0].path).toBe('/.well-known/ocm');
  });

  test('we serve both paths, with or without a last slash', async () => {
    for (const path of ['/.well-known/ocm', '/.well-known/ocm/', '/ocm-provider', '/ocm-provider/']) {
      const { status, json } = await call(door.origin + path);
      expect([path, status, json.endPoint, json.resourceTypes[0].protocols.webdav]).toEqual([
        path,
        200,
        `${door.origin}/ocm`,
        '/dav/',
      ]);
    }
  });

  test.each(['1.0-proposal1', '7.3', 2, undefined])(
    'the version %s and unknown entries do no harm',
    async (apiVersion) => {
      const peer = await startPeer({ clock, keyless: true });
      Object.assign(peer.discovery, { apiVersion, publicKey: null, mascot: {} });
      peer.discovery.resourceTypes.unshift({ name: 'calendar', protocols: { caldav: ['/cal'] } }, null);
      peer.discovery.capabilities.push('teleport', 7);
      await send(`ingrid@${peer.server}`, 'a.txt', BYTES);
      expect(lastShare(peer).protocol.webdav.requirements).toEqual(['must-exchange-token']);
    },
  );

  test.each(['ORIGIN/files/', 'ORIGIN/files', '/files', '/files/', 'files'])(
    'the WebDAV root may be %s',
    async (root) => {
      const peer = await startPeer({ clock, codeFlow: false });
      for (const { protocols } of peer.discovery.resourceTypes) protocols.webdav = root.replace('ORIGIN', peer.origin);
      for (const uri of ['x9', '/x9']) {
        expect((await accessTo(await arrives(peer, { webdav: { uri } }))).url).toBe(`${peer.origin}/files/x9`);
      }
    },
  );
});

describe('dialects', () => {
  test.each(['90210', '18446744073709551615'])(
    'the providerId %s is the same as a number and as a string',
    async (id) => {
      const peer = await startPeer({ clock });
      const json = JSON.stringify(peer.shareFor(door, { providerId: id })).replace(`"${id}"`, id);
      expect((await peer.post(`${door.origin}/ocm/shares`, json)).status).toBe(201);
      const got = await newest();
      await door.ok('POST', `${got.path}/accept`);
      await door.idle();
      expect(peer.bodies('/ocm/notifications')).toMatchObject([{ providerId: id }]);
      await peer.notify(door, 'SHARE_UNSHARED', { providerId: id });
      expect(await door.stateOf(got.path)()).toBe('unshared');
    },
  );

  test('every form of a share opens alike', async () => {
    const peer = await startPeer({ clock, codeFlow: false });
    const entry = { sharedSecret: SECRET, permissions: ['read'] };
    for (const [resourceType, protocol] of [
      ['folder', { name: 'multi', webdav: { url: 'f3', ...entry } }],
      ['file', { name: 'webdav', webdav: { uri: 'f3', ...entry } }],
      ['folder', { name: 'webdav', options: entry, webdav: { URI: `${peer.origin}/remote/dav/f3` } }],
    ]) {
      const got = await arrives(peer, { resourceType, protocol });
      expect(got).toMatchObject({ resourceType, permissions: ['read'] });
      expect(await accessTo(got)).toEqual({ url: `${peer.origin}/remote/dav/f3`, authorization: `Bearer ${SECRET}` });
    }
  });
});

describe('invites', () => {
  test('an id that already holds a host is kept, and shares go both ways with it', async () => {
    const openCloud = await startOpenCloud({ clock });
    await befriend(openCloud);
    const [{ address }] = await door.items('/contacts?user=alice');
    expect([address, openCloud.contacts]).toEqual([openCloud.address, [`alice@${door.server}`]]);
    await send(address, 'a.txt', BYTES);
    await openCloud.share(openCloud.contacts[0], 'b.txt', BYTES);
    const got = await newest();
    await door.ok('POST', `${got.path}/accept`);
    expect(await download(got)).toEqual(BYTES);

    const peer = await startPeer({ clock });
    const { token } = await door.ok('POST', '/invites', { user: 'alice' });
    expect((await peer.acceptInvite(door, token, { userID: `p7@${peer.origin}` })).body.userID).toBe('alice');
    await send((await door.items('/contacts?user=alice'))[0].address, 'a.txt', BYTES);
    expect(lastShare(peer).shareWith).toBe(`p7@${peer.origin}@${peer.server}`);
  });

  test('an invite in any encoding makes or refreshes one contact', async () => {
    const peer = await startPeer({ clock });
    const token = 'a>>?b@?~~~';
    const invites = [peer.server, `https://${peer.server}`].flatMap((server) => {
      const standard = Buffer.from(`${token}@${server}`).toString('base64');
      const urlSafe = standard.replaceAll('+', '-').replaceAll('/', '_');
      return [standard, urlSafe].flatMap((text) => [text, text.replaceAll('=', '')]);
    });
    expect(invites.join()).toMatch(/\+.*=/);
    for (const invite of invites) await door.ok('POST', '/contacts', { user: 'bob', invite });
    expect(peer.bodies('/ocm/invite-accepted').map((body) => body.token)).toEqual(invites.map(() => token));
    expect(await door.items('/contacts?user=bob')).toMatchObject([{ address: `tomas@${peer.server}` }]);
    const ours = await door.ok('POST', '/invites', { user: 'bob' });
    expect(ours.inviteString).toBe(Buffer.from(`${ours.token}@${door.server}`).toString('base64url'));
  });
});
