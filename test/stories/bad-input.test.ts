import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { answerOf } from '../support/front-door.js';
import { receivingScene, sendingScene, shareWith } from '../support/scenes.js';

const PEER_ROUTES = ['/ocm/shares', '/ocm/notifications', '/ocm/invite-accepted'];
const API_ROUTES = ['PUT /users/x', 'PUT /pairings/x', 'POST /invites', 'POST /contacts', 'POST /shares'];

test.each([
  ['broken JSON', '{"name":', 400, 'not valid JSON'],
  ['no object', '[1]', 400, 'expected object'],
  ['null', 'null', 400, 'expected object'],
  ['a NUL', '{"name":"a\\u0000b"}', 400, 'NUL'],
  ['half a surrogate pair', '{"name":"\\ud800"}', 400, 'surrogate'],
  ['deep nesting', `${'['.repeat(5000)}${']'.repeat(5000)}`, 400, '32 levels'],
  ['an oversize body', JSON.stringify({ name: 'x'.repeat(300_000) }), 413, '256 KiB'],
])('%s is refused by name on every route', async (_name, body, status, reason) => {
  const { door, peer } = await receivingScene();
  const answers = [];
  for (const path of PEER_ROUTES) answers.push(await peer.post(door.origin + path, body));
  for (const route of API_ROUTES) answers.push(await door.api(...route.split(' '), body, { connection: 'keep-alive' }));
  expect(answers.map((answer) => [answer.status, answer.text])).toEqual(
    answers.map(() => [status, expect.stringContaining(reason)]),
  );
});

test('an endless body is cut off at the limit', async () => {
  const { door } = await receivingScene();
  const body = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(16_384)) });
  const { status } = await answerOf(await fetch(`${door.url}/ocm/shares`, { method: 'POST', body, duplex: 'half' }));
  expect(status).toBe(413);
});

test('a faulty share is refused with its fault, and not stored', async () => {
  const { door, peer } = await receivingScene();
  const faults = [
    [{ shareWith: `nobody@${door.server}` }, 400, 'no user'],
    [{ shareWith: 'alice@other.example.org' }, 400, 'this server is'],
    [{ name: 'é'.repeat(513) }, 400, '1024 bytes'],
    [{ providerId: undefined }, 400, 'providerId'],
    [{ expiration: 1e18 }, 400, 'expiration'],
    [{ webdav: { sharedSecret: 'a\r\nb' } }, 400, 'sharedSecret'],
    [{ webdav: { uri: 'javascript:alert(1)' } }, 400, 'uri'],
    [{ shareType: 'federation' }, 501, 'share type'],
    [{ resourceType: 'calendar' }, 501, 'resource type'],
    [{ webdav: { requirements: ['must-use-mfa'] } }, 501, 'must-use-mfa'],
  ];
  for (const [fields, status, reason] of faults) {
    expect(await peer.share(door, fields)).toMatchObject({
      status,
      body: { message: expect.stringContaining(reason) },
    });
  }
  expect(await door.items('/received')).toEqual([]);
});

test('the longest ids that are allowed fit the database', async () => {
  const { door, peer } = await receivingScene();
  const noise = (length) => randomBytes(length).toString('base64url').slice(0, length);
  const user = noise(255);
  await door.ok('PUT', `/users/${user}`, { displayName: noise(1024) });
  expect((await peer.share(door, { shareWith: `${user}@${door.server}`, providerId: noise(1024) })).status).toBe(201);
  const { token } = await door.ok('POST', '/invites', { user });
  expect((await peer.acceptInvite(door, token, { userID: noise(1024) })).status).toBe(200);
});

test('odd paths, queries and methods get a 4xx', async () => {
  const { door } = await receivingScene();
  const calls = [
    ['GET', '/users/%00', 400],
    ['GET', '/users/%ff', 404],
    ['GET', '/shares/not-a-uuid', 404],
    ['DELETE', '/shares/%00', 404],
    ['POST', '/received/1/accept', 404],
    ['DELETE', '/invites/1', 404],
    ['GET', '/peers/a%20b', 400],
    ['GET', '/received?user=%00', 400],
    ['GET', '/received?user=nobody', 404],
    ['GET', '/shares?limit=0', 400],
    ['GET', '/shares?cursor=%00', 400],
    ['GET', '/users?cursor=AA', 400],
    ['GET', '/shares?state=odd', 400],
    ['GET', '/shares?__proto__=1&ownr=a', 400],
    ['PUT', '/shares', 405],
    ['GET', '/nothing', 404],
  ];
  for (const [method, path, status] of calls)
    expect([path, (await door.api(method, path)).status]).toEqual([path, status]);
  expect([
    (await door.get('/ocm/shares')).status,
    (await door.get('/status.php')).status,
    (await door.get('/wayf?token=%00')).status,
  ]).toEqual([405, 404, 404]);
});

/** A copy of `value` with one member, at any depth, replaced. */
function withOneReplaced(value, choice, replacement) {
  const copy = structuredClone(value);
  const places = (object) =>
    Object.keys(object).flatMap((key) => [
      [object, key],
      ...(object[key] instanceof Object ? places(object[key]) : []),
    ]);
  const all = places(copy);
  const [object, key] = all[choice % all.length];
  object[key] = replacement;
  return copy;
}

test('no value in any field of any body yields a 500', async () => {
  const { door, peer, storage, share, clock } = await sendingScene({ env: { OCM_ACCEPT_FROM: 'allowlist' } });
  // With the allow list, a generated server name is turned away and never looked up.
  await door.ok('PUT', `/peers/${peer.server}`, { trust: 'allow' });
  const { path, providerId } = await share();
  await peer.share(door);
  const toPeerRoute = (route) => (body) => peer.post(door.origin + route, body);
  const toApi = (method, route) => (body) => door.api(method, route, body);
  const file = { providerId: 'share-1', permissions: ['read'], expiration: 0 };
  const targets = [
    [
      toPeerRoute('/ocm/shares'),
      peer.shareFor(door, { providerId: 'share-2', expiration: 0, encryption: { a: 1 }, collectionSize: 1 }),
    ],
    [
      toPeerRoute('/ocm/notifications'),
      { notificationType: 'SHARE_CHANGE_PERMISSION', senderDomain: peer.server, notification: { file } },
    ],
    [
      toPeerRoute('/ocm/notifications'),
      { notificationType: 'SHARE_ACCEPTED', providerId, notification: { sharedSecret: 'x' } },
    ],
    [
      toPeerRoute('/ocm/invite-accepted'),
      { recipientProvider: peer.server, token: 't', userID: 'u', email: 'e', name: 'n' },
    ],
    [toApi('PUT', '/users/carol'), { displayName: 'Carol', email: 'carol@example.org', sshKeys: ['ssh-ed25519 AAAA'] }],
    [
      toApi('PUT', '/pairings/spare'),
      storage.pairing({ resourceTypes: ['spare'], tokenTtl: 60, domain: 'files.example.org' }),
    ],
    [toApi('POST', '/invites'), { user: 'alice', expiresAt: clock.in(60) }],
    [toApi('PATCH', path), { permissions: ['read'], expiresAt: clock.in(6000) }],
    [
      (body) => door.api('POST', '/shares', { ...body, shareWith: `tomas@${peer.server}` }),
      shareWith('', { expiresAt: clock.in(6000) }),
    ],
  ];
  const edges = fc.constantFrom(
    '',
    -1,
    2 ** 53,
    1e308,
    '0000-01-01T00:00:00Z',
    '9999-12-31T23:59:59-23:59',
    '2030-02-30T00:00:00Z',
    '__proto__',
  );
  const values = fc.oneof(fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }), fc.string(), edges);
  const property = fc.asyncProperty(
    fc.constantFrom(...targets),
    fc.nat(),
    values,
    async ([send, valid], choice, value) => {
      const { status, text } = await send(withOneReplaced(valid, choice, value));
      expect(status < 500 || status === 501, text).toBe(true);
    },
  );
  await fc.assert(property, { seed: 20_261_221, numRuns: 400 });
});
