import { expect, test } from 'vitest';
import { answerOf, managementClient, startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { receivingScene, sendingScene, shareWith, twoDoorScene } from '../support/scenes.js';

const scrape = async (door, token) =>
  answerOf(await fetch(`${door.url}/metrics`, { headers: { authorization: `Bearer ${token}` } }));

test('an API token does what its scopes allow, under its own name, until it is revoked', async () => {
  const { door, peer } = await sendingScene();
  const seen = {};
  for (const scope of ['read-only', 'shares', 'metrics', 'admin']) {
    const { token } = await door.ok('POST', '/tokens', { name: scope, scopes: [scope] });
    const { api } = managementClient(door.url, token);
    const calls = [
      api('GET', '/pairings'),
      api('POST', '/shares', shareWith(`tomas@${peer.server}`)),
      api('POST', '/keys/rotate'),
      scrape(door, token),
    ];
    seen[scope] = (await Promise.all(calls)).map(({ status }) => status);
    expect(JSON.stringify(await door.sql('select * from api_tokens'))).not.toContain(token);
    await door.ok('DELETE', `/tokens/${scope}`);
    expect((await api('GET', '/shares')).status).toBe(401);
  }
  expect(seen).toEqual({
    'read-only': [200, 403, 403, 403],
    shares: [403, 201, 403, 403],
    metrics: [403, 403, 403, 200],
    admin: [200, 201, 200, 200],
  });
  expect(await door.items('/audit')).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ actor: 'token:shares', action: 'share.created' }),
      expect.objectContaining({
        actor: 'admin',
        action: 'token.created',
        subject: 'metrics',
        detail: { scopes: ['metrics'] },
      }),
      expect.objectContaining({ action: 'key.rotated', subject: (await door.items('/keys')).at(-1).id }),
      expect.objectContaining({ action: 'user.saved', subject: 'alice', user: 'alice' }),
    ]),
  );
});

test('metrics count requests, tokens and signature failures, and show the outbox and the pairings', async () => {
  const { door, peer, storage, share, send } = await sendingScene();
  const { secret } = await share();
  await peer.exchange(door, secret);
  await peer.exchange(door, secret, {}, { ageSeconds: 1000 });
  await peer.exchange(door, secret, {}, { key: null });
  await door.get('/a-path-of-a-stranger');
  await storage.stop();
  await send();
  expect((await door.get('/metrics')).status).toBe(401);
  const { text } = await scrape(door, door.env.OCM_ADMIN_TOKEN);
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'ocm_requests_total{route="/ocm/token",status="400"} 2',
      'ocm_tokens_issued_total 1',
      'ocm_signature_failures_total{reason="time"} 1',
      'ocm_signature_failures_total{reason="missing"} 1',
      'ocm_outbox_depth 1',
      'ocm_pairing_up{pairing="files"} 0',
    ]),
  );
  expect(text).not.toContain('stranger');
  expect(await door.ok('GET', '/status')).toMatchObject({
    users: 1,
    shares: { pending: 1, sent: 1 },
    outbox: { depth: 1 },
    pairings: { files: false },
  });
});

test('the audit log tells the life of a share on both sides, and all is pruned in time', async () => {
  const { clock, a, b, share, settle } = await twoDoorScene();
  await a.ok('POST', '/invites', { user: 'alice' });
  const [{ providerId, path }, live] = [await share('bob'), await share('carol')];
  const [{ id }] = await b.items('/received?user=bob');
  await b.ok('POST', `/received/${id}/accept`);
  await settle();
  await a.ok('DELETE', path);
  await settle();
  const story = async (door, subject) =>
    (await door.items(`/audit?subject=${subject}`))
      .reverse()
      .map(({ actor, action, party }) => `${actor} ${action} ${party}`);
  const [alice, bob] = [`alice@${a.server}`, `bob@${b.server}`];
  expect(await story(a, providerId)).toEqual([
    `admin share.created ${bob}`,
    `system share.sent ${bob}`,
    `peer:${b.server} share.accepted ${bob}`,
    `admin share.revoked ${bob}`,
  ]);
  expect(await story(b, id)).toEqual([
    `peer:${a.server} received.arrived ${alice}`,
    `admin received.accepted ${alice}`,
    `peer:${a.server} received.unshared ${alice}`,
  ]);

  clock.advance(121 * 86_400);
  await expect
    .poll(async () => [await a.items('/shares'), await b.items('/received'), await a.items('/invites')])
    .toMatchObject([[{ providerId: live.providerId }], [{ user: 'carol' }], []]);
  expect(await story(a, providerId)).toHaveLength(4);
  clock.advance(250 * 86_400);
  await expect.poll(() => a.items('/audit')).toEqual([]);
});

test('a held-up message can be seen, tried now, or dropped, which fails and undoes its share', async () => {
  const { door, peer, storage, send } = await sendingScene();
  const usual = peer.routes['POST /ocm/shares'];
  peer.routes['POST /ocm/shares'] = () => [429, {}, { 'retry-after': '1000' }];
  const [kept, dropped] = [(await send()).body, (await send()).body];
  const jobs = await door.items(`/outbox?destination=${peer.server}`);
  expect(jobs).toMatchObject([
    { subject: dropped.providerId, kind: 'share.announce', lastError: expect.stringContaining('429') },
    {},
  ]);
  await door.ok('DELETE', `/outbox/${jobs[0].id}`);
  peer.routes['POST /ocm/shares'] = usual;
  expect(await door.ok('POST', '/outbox/retry', { id: jobs[1].id })).toEqual({ retried: 1 });
  await door.idle();
  expect(await door.items('/shares')).toMatchObject([{ state: 'failed' }, { state: 'sent' }]);
  expect([...storage.records.keys()]).toEqual([kept.providerId]);
  expect((await door.api('DELETE', `/outbox/${jobs[0].id}`)).status).toBe(404);
  expect(await door.items(`/audit?subject=${jobs[0].id}`)).toMatchObject([
    { action: 'job.dropped', detail: { kind: 'share.announce', subject: dropped.providerId } },
  ]);

  peer.routes['POST /ocm/notifications'] = () => [429, {}, { 'retry-after': '1000' }];
  const asked = await door.ok('POST', '/requests', { user: 'alice', owner: `tomas@${peer.server}`, collectionId: 'c' });
  await door.ok('DELETE', `/outbox/${(await door.items('/outbox'))[0].id}`);
  expect(await door.stateOf(`/requests/${asked.id}`)()).toBe('failed');
});

/** Fails until it is told to slow down, and gives the number of failures before that. */
async function failUntilLimited(door, headers = {}, most = 600) {
  for (let failures = 0; failures < most; failures += 1) {
    const answer = await answerOf(await fetch(`${door.url}/ocm/token`, { method: 'POST', headers, body: 'x' }));
    if (answer.status === 429) return answer.headers.has('retry-after') ? failures : -1;
  }
  return Infinity;
}

test('a source that keeps failing is slowed and causes no fetch, but what verifies with a cached key passes', async () => {
  const now = new Date();
  const clock = () => now;
  const door = await startFrontDoor({ clock, users: ['alice'] });
  const [known, stranger] = [await startPeer({ clock }), await startPeer({ clock })];
  await known.share(door);
  expect(await failUntilLimited(door)).toBe(200);
  expect(await failUntilLimited(door, { 'x-forwarded-for': '192.0.2.1' })).toBe(0);
  expect([(await stranger.share(door)).status, stranger.requests]).toEqual([429, []]);
  expect((await known.share(door, { providerId: '2' })).status).toBe(201);
  expect((await known.share(door, { shareWith: `nobody@${door.server}` })).status).toBe(400);
  expect([
    (await door.get('/.well-known/ocm')).status,
    (await door.get('/dav/')).status,
    (await door.api('GET', '/users/x')).status,
    (await managementClient(door.url, 'wrong').api('GET', '/users/x')).status,
  ]).toEqual([200, 401, 404, 429]);
  now.setSeconds(now.getSeconds() + 1);
  expect((await stranger.share(door)).status).toBe(201);
});

test('behind a configured proxy, each forwarded source has its own allowance', async () => {
  const now = new Date();
  const door = await startFrontDoor({ clock: () => now, env: { OCM_TRUSTED_PROXIES: '127.0.0.1' } });
  const from = (list, most) => failUntilLimited(door, { 'x-forwarded-for': list }, most);
  expect(await from('2001:db8::1')).toBe(200);
  expect([await from('192.0.2.9, [2001:db8::2]:4711, 127.0.0.1', 1), await from('2001:db8::1, 192.0.2.1', 1)]).toEqual([
    0,
    Infinity,
  ]);
});

test('OCM_RATE_LIMIT=off lifts the limits', async () => {
  const { door } = await receivingScene({ env: { OCM_RATE_LIMIT: 'off' } });
  expect(await failUntilLimited(door, {}, 300)).toBe(Infinity);
});

test('a change whose audit entry cannot be written does not happen', async () => {
  const { door, storage } = await sendingScene();
  await door.ok('PUT', '/groups/staff', { displayName: 'Staff', members: ['alice'] });
  await door.ok('PUT', '/peers/a.example.org', { trust: 'deny' });
  await door.ok('POST', '/tokens', { name: 'old', scopes: ['admin'] });
  const state = () => Promise.all(['/users', '/groups', '/pairings', '/peers', '/tokens', '/keys'].map(door.items));
  const before = await state();
  await door.sql('alter table audit add check (false) not valid');
  const changes = [
    ['PUT', '/users/bob', { displayName: 'Bob' }],
    ['DELETE', '/users/alice'],
    ['PUT', '/groups/guests', { displayName: 'Guests' }],
    ['DELETE', '/groups/staff/members/alice'],
    ['DELETE', '/groups/staff'],
    ['PUT', '/pairings/more', storage.pairing()],
    ['DELETE', '/pairings/files'],
    ['PUT', '/peers/b.example.org', {}],
    ['DELETE', '/peers/a.example.org'],
    ['POST', '/tokens', { name: 'new', scopes: ['admin'] }],
    ['DELETE', '/tokens/old'],
    ['POST', '/keys/rotate'],
    ['DELETE', `/keys/${before.at(-1)[0].id}`],
  ];
  for (const change of changes) expect((await door.api(...change)).status, change[1]).toBe(500);
  expect(await state()).toEqual(before);
  const causes = door.logs.splice(0).flatMap(({ level, err }) => (level === 'error' ? err.message : []));
  expect(causes).toEqual(changes.map(() => expect.stringContaining('audit_check')));
});
