import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { tempFolder } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { newVisitor, signedIn } from '../support/visitor.js';
import { arrive, askForCollection, listFolder, SSH_KEY } from './scenes.js';

/** Alice with one of everything, all under this name. */
async function furnished(name) {
  const scene = await sendingScene({ pairing: { selfService: true } });
  const { door, peer, share } = scene;
  await door.ok('PUT', '/users/alice', { displayName: name, sshKeys: [SSH_KEY] });
  listFolder(peer, [name.replaceAll('/', '')]);
  const received = await arrive(door, peer, {
    name,
    senderDisplayName: name,
    description: name,
    webdav: { permissions: ['read', 'share'] },
  });
  const { path: sent } = await share({ name, resource: name });
  const request = await askForCollection(door, peer, name);
  await peer.acceptInvite(door, (await door.ok('POST', '/invites', { user: 'alice' })).token, { name, email: name });
  const invite = await door.ok('POST', '/invites', { user: 'alice' });
  const gets = [received, `${received}/reshare`, sent, request];
  const posts = [
    ...['accept', 'decline', 'reshare'].map((verb) => `${received}/${verb}`),
    ...[sent, `${sent}/revoke`, `${request}/approve`, `${request}/decline`],
    ...[`/invites/${invite.id}/withdraw`, '/contacts/remove'],
  ];
  const fields = { address: `tomas@${peer.server}`, with: `eva@${peer.server}`, read: 'on', write: 'on' };
  const alice = await signedIn(door, 'alice');
  await door.idle();
  return { ...scene, alice, received, invite, gets, posts, fields };
}

const LISTS = ['/', '/received?show=all', '/shares', '/shares/new', '/contacts', '/account'];

test("a user reaches nothing of another's, not even of an earlier user with the same id", async () => {
  const { door, gets, posts, fields, received } = await furnished('Confidential');
  const requireShutOut = async (visitor) => {
    const before = await door.items('/audit');
    for (const path of [...gets, `${received}/download`, `${received}/open`])
      expect([path, (await visitor.open(path)).status]).toEqual([path, 404]);
    for (const path of posts) expect([path, (await visitor.post(path, fields)).status]).toEqual([path, 404]);
    for (const path of LISTS) expect((await visitor.open(path)).html).not.toMatch(/Confidential|tomas/);
    expect(await door.items('/audit')).toEqual(before);
  };
  await door.ok('PUT', '/users/bob', { displayName: 'Bob' });
  await requireShutOut(await signedIn(door, 'bob'));
  const stranger = newVisitor(door.origin);
  for (const path of gets)
    expect((await stranger.open(path)).url).toBe(`${door.origin}/login?next=${encodeURIComponent(path)}`);

  await door.ok('DELETE', '/users/alice?force=true');
  await door.ok('PUT', '/users/alice', { displayName: 'Another Alice' });
  await requireShutOut(await signedIn(door, 'alice'));
});

test('a form counts only from our own page in the same browser', async () => {
  const { door, alice, posts, fields, invite, peer } = await furnished('Plans');
  const tokenOf = async (visitor) => (await visitor.open('/account')).formAt('/logout').fields.csrf;
  const [csrf, foreign] = [await tokenOf(alice), await tokenOf(await signedIn(door, 'alice'))];
  const before = await door.items('/audit');
  const forgeries = [
    { form: fields },
    { form: { ...fields, csrf: foreign } },
    { form: { ...fields, csrf }, headers: { origin: 'https://elsewhere.example' } },
    { form: { ...fields, csrf }, headers: { origin: 'null', 'sec-fetch-site': 'same-site' } },
  ];
  const others = [
    '/logout',
    '/invites',
    '/invite/accept',
    '/shares/new',
    '/account/keys',
    '/account/keys/remove',
    '/login/link',
  ];
  for (const path of [...posts, ...others]) {
    for (const forgery of forgeries) expect([path, (await alice.request(path, forgery)).status]).toEqual([path, 403]);
  }
  const wayf = { form: { token: invite.token, server: peer.server } };
  expect((await newVisitor(door.origin).request('/wayf', wayf)).status).toBe(403);
  expect(await door.items('/audit')).toEqual(before);
});

test('text from anyone stays text, on pages that can run and embed nothing', async () => {
  const { alice, gets, invite } = await furnished('"><img src=x>\u202egpj.exe</title>');
  for (const path of [...LISTS, ...gets, invite.link]) {
    const { status, html, headers } = await alice.open(path);
    expect([path, status]).toEqual([path, 200]);
    expect(html.match(/<bdi>&quot;&gt;&lt;img src=x&gt;\ufffdgpj/g).length, path).toBeGreaterThan(
      gets.includes(path) ? 1 : 0,
    );
    expect(html, path).not.toMatch(/<img src=x|\u202e|<script|(src|href)="[^/#]/);
    expect(Object.fromEntries(headers)).toMatchObject({
      'content-security-policy': expect.stringMatching(
        /^default-src 'none'; [^*]*frame-ancestors 'none'; form-action 'self'/,
      ),
      'referrer-policy': 'no-referrer',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
    });
  }
});

test('odd links lead nowhere else and break nothing', async () => {
  const { door, alice, received } = await furnished('Plans');
  const after = async (next) =>
    (await alice.request(`/login?next=${encodeURIComponent(next)}`)).headers.get('location');
  expect(await after('/shares?cursor=a%2Fb')).toBe('/shares?cursor=a%2Fb');
  const elsewhere = [
    'https://x.example',
    '//x.example',
    '/\\x.example',
    '/.//x.example',
    '/\t/x.example',
    'javascript:1',
  ];
  for (const next of [...elsewhere, '/login', `/${'a'.repeat(3000)}`])
    expect([next, await after(next)]).toEqual([next, '/']);

  const links = {
    '/received/nonsense': 404,
    '/shares/%00': 404,
    '/requests/1': 404,
    '/no/such/page': 404,
    '/shares?cursor=%00': 400,
    '/shares/new?pairing=%00': 403,
    '/invite/accept?token=%00&providerDomain=x.example': 400,
    [`${received}?path=..`]: 400,
    [`${received}/download?path=a/../../b`]: 400,
    [`${received}/download?path=%00`]: 400,
    [`${received}?page=-1e9`]: 200,
    '/?done=constructor': 200,
  };
  for (const [path, status] of Object.entries(links)) {
    expect([path, await alice.request(path)]).toMatchObject([path, { status, html: expect.stringContaining('<h1>') }]);
  }
  expect((await alice.post('/account/keys', { key: 'a\0' })).status).toBe(400);
  expect((await alice.request('/healthz')).html).toBe('{"status":"ok"}');
  expect((await door.get('/no/such/page')).body.code).toBe('not_found');
});

test("the pages bear the institution's name and logo, and under https the cookies are the host's alone", async () => {
  const logo = join(await tempFolder(), 'crest.svg');
  await writeFile(logo, '<svg xmlns="http://www.w3.org/2000/svg"/>');
  const env = {
    OCM_PUBLIC_URL: 'https://ocm.example.org',
    OCM_INSTITUTION_NAME: 'Hill & Dale',
    OCM_INSTITUTION_LOGO: logo,
  };
  const door = await startFrontDoor({ env, users: ['alice'] });
  expect((await door.get('/')).text).toContain('Hill &amp; Dale</title>');
  const { text, headers } = await door.get('/assets/logo');
  expect([text, headers.get('content-type')]).toEqual(['<svg xmlns="http://www.w3.org/2000/svg"/>', 'image/svg+xml']);
  expect(headers.get('content-security-policy')).toContain('sandbox');

  const { link } = await door.ok('POST', '/users/alice/login-link');
  const visitor = newVisitor(door.url);
  const form = (await visitor.open(link.replace(door.origin, ''))).formAt('/login/link').fields;
  expect((await visitor.request('/login/link', { form })).headers.get('set-cookie')).toMatch(
    /^__Host-frontdoor-login=\w{64}; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
  );
});
