import { describe, expect, test } from 'vitest';
import { readPerson } from '../../src/logins/index.js';
import { startFrontDoor } from '../support/front-door.js';
import { MFA_ACR, startDoorWithProvider } from '../support/openid-provider.js';
import { startPeer } from '../support/peer.js';
import { movableClock } from '../support/resources.js';
import { newVisitor, signedIn } from '../support/visitor.js';
import { arrive, listFolder, SSH_KEY, startReplica, webApp } from './scenes.js';

const BOB = { account: 'b-1' };
const isSignedIn = async (visitor) => (await visitor.request('/account')).status === 200;

describe('through the provider', () => {
  test('the first sign-in creates the user, and later ones follow the claims', async () => {
    const { door, provider } = await startDoorWithProvider({ env: { OCM_OIDC_GROUPS_CLAIM: 'groups' } });
    provider.accounts['b-1'].groups = ['ice', 'snow'];
    const bob = newVisitor(door.origin);
    expect((await bob.signIn(BOB, '/login/start?next=/account')).text).toContain(`bob@${door.server}`);
    expect(provider.asked).toMatchObject([
      { response_type: 'code', code_challenge_method: 'S256', state: expect.any(String), nonce: expect.any(String) },
    ]);
    await bob.post('/account/keys', { key: SSH_KEY });
    await door.ok('PUT', '/groups/board', { displayName: 'The board', members: ['bob'] });
    await door.sql(`insert into users select 'u' || n, 'U', null, '{}' from generate_series(1, 10000) n;
      insert into groups values ('full', 'Full'); insert into group_members select 'full', id from users where id <> 'bob'`);
    const peer = await startPeer();
    await arrive(door, peer, { shareType: 'group', shareWith: `ice@${door.server}` });

    Object.assign(provider.accounts['b-1'], { name: 'Robert Okafor', groups: ['snow', 'rain', 'full'] });
    expect((await bob.signIn(BOB)).text).toContain('Nothing is shared with you');
    expect(await door.ok('GET', '/users/bob')).toMatchObject({
      displayName: 'Robert Okafor',
      email: 'bob@example.org',
      sshKeys: [SSH_KEY],
    });
    const groups = await door.sql("select group_id as id from group_members where user_id = 'bob' order by 1");
    expect(groups.map(({ id }) => id)).toEqual(['board', 'rain', 'snow']);
    const deeds = (await door.items('/audit?user=bob')).filter(({ action }) => action.startsWith('group.')).reverse();
    expect(deeds.map(({ action, subject }) => `${action} ${subject}`)).toEqual([
      'group.joined ice',
      'group.joined snow',
      'group.left ice',
      'group.joined rain',
    ]);
    expect(await door.sql('select from logins')).toHaveLength(1);
    expect((await door.api('POST', '/users/bob/login-link')).status).toBe(409);
  });

  test('a complete ID token signs in while UserInfo is down, and the secret can go in the form', async () => {
    const { door, provider } = await startDoorWithProvider({
      env: { OCM_OIDC_GROUPS_CLAIM: 'groups', OCM_OIDC_CLIENT_AUTH: 'client_secret_post' },
      configuration: { conformIdTokenClaims: false, client: { token_endpoint_auth_method: 'client_secret_post' } },
    });
    provider.routes['/me'] = (response) => response.writeHead(503).end();
    const signsIn = async () => {
      const bob = newVisitor(door.origin);
      await bob.signIn(BOB);
      return isSignedIn(bob);
    };
    // Without its groups, the token is not complete.
    expect(await signsIn()).toBe(false);
    provider.accounts['b-1'].groups = ['ice'];
    expect(await signsIn()).toBe(true);
    expect((await door.ok('GET', '/groups/ice')).members).toEqual(['bob']);
    expect(provider.tokenHeaders.map(({ authorization }) => authorization)).toEqual([undefined, undefined]);
  });

  test('groups that the provider only points to are left as they are', () => {
    const groupsIn = (claims) =>
      readPerson({ id: 'sub', name: 'name', email: 'email', groups: 'groups' }, { sub: 'bob', ...claims }, {}).groups;
    const pointer = {
      _claim_names: { groups: 'src1' },
      _claim_sources: { src1: { endpoint: 'https://graph.example.org' } },
    };
    expect([pointer, { hasgroups: true }, { _claim_names: { roles: 'src1' } }, {}].map(groupsIn)).toEqual([
      undefined,
      undefined,
      [],
      [],
    ]);
  });

  test('one replica finishes what another began, and a sign-out counts on both', async () => {
    const { door } = await startDoorWithProvider();
    const replica = await startReplica(door);
    const bob = newVisitor(door.origin);
    const atReplica = (url) => url.replace(door.origin, replica.url.replace('127.0.0.1', 'localhost'));
    expect((await bob.request(atReplica(await bob.visitProvider(BOB)))).status).toBe(303);
    const account = await bob.open('/account');
    const cookie = bob.cookieFor('/');
    expect((await account.submit('/logout')).text).toContain('You are signed out');
    expect((await bob.request(atReplica(account.url), { headers: { cookie } })).status).toBe(303);
    expect(JSON.stringify([door.logs, replica.logs, await door.items('/audit')])).not.toContain(cookie.slice(-40));
  });

  test('an answer counts once, in time, in the browser that asked, and only as the provider gave it', async () => {
    const clock = movableClock();
    const { door, provider } = await startDoorWithProvider({ clock });
    const [bob, other] = [newVisitor(door.origin), newVisitor(door.origin)];
    const refused = async (visitor, url, words) => {
      expect((await visitor.open(url)).text).toMatch(words);
      expect(await isSignedIn(visitor)).toBe(false);
    };
    const back = await bob.visitProvider(BOB);
    await refused(other, back, /began in another browser/);
    await refused(bob, back.replace(/(state=\w{8})\w/, '$1x'), /no answer that we can use/);
    await refused(bob, await bob.visitProvider({ cancel: '1' }), /access_denied/);

    const late = await bob.visitProvider(BOB);
    clock.advance(15 * 60);
    await refused(bob, late, /took too long/);

    const start = new URL((await bob.request('/login/start')).location);
    start.searchParams.set('nonce', 'of-another-attempt');
    await refused(bob, await bob.visitProvider(BOB, start.href), /no answer that we can use/);

    provider.accounts['x-1'] = { name: 'Nameless' };
    await refused(bob, await bob.visitProvider({ account: 'x-1' }), /no usable "preferred_username"/);
    expect(await door.items('/users')).toEqual([]);

    const good = await bob.visitProvider(BOB);
    for (const [name, value] of bob.cookies) other.cookies.set(name, value);
    for (let tabs = 0; tabs < 2; tabs += 1) await bob.request('/login/start');
    await bob.open(good);
    expect(await isSignedIn(bob)).toBe(true);
    await refused(other, good, /invalid_grant/);
    for (let tabs = 0; tabs < 5; tabs += 1) await bob.request('/login/start');
    expect(bob.cookieFor('/').match(/attempt-/g)).toHaveLength(3);
  });

  test('an outage of the provider passes, and an ID token must fit its keys', async () => {
    const clock = movableClock();
    const { door, provider } = await startDoorWithProvider({ clock });
    const bob = newVisitor(door.origin);
    provider.routes['/.well-known/openid-configuration'] = (response) => response.writeHead(503).end();
    expect(await bob.open('/login/start')).toMatchObject({
      status: 502,
      text: expect.stringContaining('Sign in with'),
    });

    const { keys } = await (await fetch(`${provider.issuer}/jwks`)).json();
    const n = Buffer.from(keys[0].n, 'base64url').fill(7, 9, 20).toString('base64url');
    const wrong = JSON.stringify({ keys: [{ ...keys[0], n }] });
    provider.routes = { '/jwks': (response) => response.setHeader('content-type', 'application/json').end(wrong) };
    clock.advance(10);
    expect((await bob.signIn(BOB)).status).toBe(502);
    expect(JSON.stringify(door.logs)).toContain('signature verification failed');

    provider.routes = {};
    clock.advance(600);
    expect((await bob.signIn(BOB)).text).toContain('Shared with me');
  });
});

describe('a second factor', () => {
  const DEMAND = { requirements: ['must-exchange-token', 'must-use-mfa'], permissions: ['read', 'share'] };
  const capabilities = async (door) => (await door.get('/.well-known/ocm')).body.capabilities;

  test('is asked for before any way into a share that demands it', async () => {
    const { door, provider } = await startDoorWithProvider({ env: { OCM_OIDC_MFA_CLAIM: 'acr' } });
    expect(await capabilities(door)).toContain('enforce-mfa');
    const [peer, bob] = [await startPeer(), newVisitor(door.origin)];
    await bob.signIn(BOB);
    await bob.post('/account/keys', { key: SSH_KEY });
    listFolder(peer, ['scan.png']);
    const { webdav } = peer.shareFor(door, { webdav: DEMAND }).protocol;
    const protocol = { ...webApp(`${peer.origin}/app`, DEMAND), webdav, ssh: { uri: 'hidden@localhost:2222/' } };
    const path = await arrive(door, peer, { shareWith: `bob@${door.server}`, protocol });

    for (const way of ['', '/download?path=scan.png', '/open', '/reshare']) {
      const { text, html } = await bob.open(path + way);
      expect(text).toContain('The sender demands a second factor');
      expect(html).not.toMatch(/hidden@|access_token/);
    }
    await bob.post(`${path}/reshare`, { with: 'eva@c.example', read: 'on' });
    expect([peer.seen('/ocm/token'), await door.items('/requests')]).toEqual([[], []]);
    expect((await door.api('POST', `${path}/access`)).status).toBe(403);

    const stepUp = `/login/start?step-up=1&next=${path}`;
    expect((await bob.signIn(BOB, stepUp)).text).toContain('did not confirm a second factor');
    expect(provider.asked.at(-1)).toMatchObject({ prompt: 'login', acr_values: MFA_ACR });
    const before = bob.cookieFor('/');
    const { text } = await bob.signIn({ ...BOB, factor: 'on' }, stepUp);
    expect(text).toMatch(/Open in the web app.*scan\.png/);
    expect(text, 'SSH asks for no second factor').not.toContain('hidden@');
    expect((await bob.open(`${path}/reshare`)).text).toContain('Its owner decides');
    expect((await bob.request(path, { headers: { cookie: before } })).status).toBe(303);
    expect((await door.api('POST', `${path}/access`, { mfa: true })).status).toBe(200);
  });

  test('is not promised without a claim for it, and such a share is refused', async () => {
    const { door } = await startDoorWithProvider({ users: ['alice'] });
    expect(await capabilities(door)).not.toContain('enforce-mfa');
    expect((await (await startPeer()).share(door, { webdav: DEMAND })).status).toBe(501);
  });
});

describe('claims', () => {
  const names = {
    id: 'sub',
    name: 'name',
    email: 'email',
    groups: 'realm.roles',
    mfa: { claim: 'amr', values: ['mfa'] },
  };

  test.each([
    [{ sub: 42 }, {}, { id: '42', groups: [], mfa: false }],
    [{ sub: 'a', amr: ['pwd', 'mfa'], name: 'A' }, { name: 'B' }, { name: 'A', mfa: true }],
    [{ sub: 'a' }, { amr: ['mfa'], name: 'B' }, { name: 'B', mfa: false }],
    [{ sub: 'a', realm: { roles: ['x', 'x', ' y', {}, 'z\0'] } }, {}, { groups: ['x'] }],
    [{ sub: 'a', 'realm.roles': 'x' }, {}, { groups: ['x'] }],
    [{ sub: 'a', email: 'a@b.example' }, { email_verified: false }, { email: undefined }],
    [{ sub: 'a', email: 'none', name: 'A\0' }, {}, { email: undefined, name: undefined }],
  ])('%j and %j give %j', (idToken, userInfo, person) => {
    expect(readPerson(names, idToken, userInfo)).toMatchObject(person);
  });

  test.each([
    {},
    { email: ['a@b.example', 'c@b.example'] },
    { email: 'a\n' },
    { email: 'a@b.example', email_verified: false },
  ])('%j names nobody by e-mail', (idToken) =>
    expect(() => readPerson({ ...names, id: 'email' }, idToken, {})).toThrow(/provider/),
  );
});

describe('with a link', () => {
  test('it works once, on the button, for 15 minutes, and only the latest', async () => {
    const clock = movableClock();
    const door = await startFrontDoor({ clock, users: ['alice'] });
    const newLink = async () => (await door.ok('POST', '/users/alice/login-link')).link;
    const [replaced, link] = [await newLink(), await newLink()];
    const visitors = [newVisitor(door.origin), newVisitor(door.origin)];
    expect((await visitors[0].open(replaced)).status).toBe(404);
    const pages = await Promise.all(visitors.map((visitor) => visitor.open(link)));
    expect(await isSignedIn(visitors[0])).toBe(false);
    const answers = await Promise.all(pages.map((page) => page.submit('/login/link')));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 404]);

    const page = await visitors[0].open(await newLink());
    clock.advance(15 * 60);
    expect((await page.submit('/login/link')).status).toBe(404);
    expect((await door.api('POST', '/users/nobody/login-link')).status).toBe(404);
    const { token } = await door.ok('POST', '/tokens', { name: 'storage', scopes: ['shares', 'read-only'] });
    expect((await door.api('POST', '/users/alice/login-link', {}, { authorization: `Bearer ${token}` })).status).toBe(
      403,
    );
  });

  test('a login ends with its time, or with its user', async () => {
    const clock = movableClock();
    const door = await startFrontDoor({ clock, users: ['alice', 'bob'], env: { OCM_LOGIN_HOURS: '2' } });
    const [alice, bob] = [await signedIn(door, 'alice'), await signedIn(door, 'bob')];
    await door.ok('DELETE', '/users/bob');
    clock.advance(3600);
    expect([await isSignedIn(alice), await isSignedIn(bob)]).toEqual([true, false]);
    const account = await alice.open('/account');
    clock.advance(3600);
    expect((await account.submit('/account/keys', { key: SSH_KEY })).text).toContain('nothing was changed');
    await expect.poll(() => door.sql('select from logins')).toEqual([]);
  });
});
