import { expect, test } from 'vitest';
import { sendingScene, twoDoorScene } from '../support/scenes.js';

test("a reshare waits for the owner, and is then the owner's own share with the third party", async () => {
  const { a, b, share, settle } = await twoDoorScene();
  await share('bob', { permissions: ['read', 'share'] });
  const [{ id }] = await b.items('/received');
  await b.ok('POST', `/received/${id}/accept`);
  const ask = (permissions) =>
    b.api('POST', `/received/${id}/reshare`, { shareWith: `carol@${b.server}`, permissions, message: 'For Carol' });
  expect((await ask(['write'])).status).toBe(403);
  await ask(['read']);
  await ask(['read']);
  await settle();
  expect(await b.items('/requests')).toMatchObject([{ state: 'sent' }, { state: 'sent' }]);
  const requests = await a.items('/requests?user=alice');
  expect(requests).toMatchObject([
    { kind: 'reshare', state: 'pending', party: `bob@${b.server}`, message: 'For Carol' },
  ]);
  expect(await b.items('/received?user=carol')).toEqual([]);

  const approve = () => a.ok('POST', `/requests/${requests[0].id}/approve`);
  const { providerId } = await approve();
  expect(await approve()).toMatchObject({ state: 'approved', providerId });
  expect(await a.ok('GET', `/shares/${providerId}`)).toMatchObject({
    resource: 'projects/plans',
    permissions: ['read'],
  });
  expect(await b.items('/received?user=carol')).toMatchObject([{ providerId, sender: `alice@${a.server}` }]);
  expect((await a.api('POST', `/requests/${requests[0].id}/decline`)).status).toBe(409);
});

test('a reshare needs the share right and a live share, in either form', async () => {
  const { door, peer, share } = await sendingScene();
  const [plain, open] = [await share(), await share({ permissions: ['read', 'share'] })];
  const shareWith = 'uma@third.example';
  expect((await peer.notify(door, 'REQUEST_RESHARE', { providerId: plain.providerId, shareWith })).status).toBe(403);
  expect(
    (await peer.notify(door, 'REQUEST_RESHARE', { providerId: open.providerId, shareWith, permissions: ['write'] }))
      .status,
  ).toBe(403);
  const deployed = {
    notificationType: 'REQUEST_RESHARE',
    resourceType: 'file',
    providerId: open.providerId,
    notification: { sharedSecret: open.secret, shareWith, senderId: '12' },
  };
  expect((await peer.post(`${door.origin}/ocm/notifications`, deployed)).status).toBe(201);
  const [request] = await door.items('/requests');
  expect(request).toMatchObject({ shareWith, permissions: ['read'] });
  await door.ok('DELETE', open.path);
  expect((await door.api('POST', `/requests/${request.id}/approve`)).status).toBe(409);
  expect(await door.items('/shares')).toHaveLength(2);
});

test('a request for a collection is agreed by a share that names it, or declined', async () => {
  const { a, b, settle } = await twoDoorScene();
  const ask = (collectionId, owner = 'alice') =>
    b.ok('POST', '/requests', { user: 'bob', owner: `${owner}@${a.server}`, collectionId });
  const asked = [await ask('survey'), await ask('diary'), await ask('survey', 'nobody')];
  await settle();
  const incoming = await a.items('/requests');
  const path = (name) => `/requests/${incoming.find(({ subject }) => subject === name).id}`;
  expect((await a.api('POST', `${path('survey')}/approve`)).body.detail).toBe('resource: is missing');
  await a.ok('POST', `${path('survey')}/approve`, { resource: 'surveys/2030' });
  await a.ok('POST', `${path('diary')}/decline`);
  await settle();
  expect(await b.items('/received')).toMatchObject([{ collectionId: 'survey', user: 'bob' }]);
  expect(await Promise.all(asked.map(({ id }) => b.ok('GET', `/requests/${id}`)))).toMatchObject([
    { state: 'approved' },
    { state: 'declined' },
    { state: 'failed', lastError: expect.stringContaining('404') },
  ]);
});

test('a dropped contact is dropped on both sides, and a removed user takes contacts and shares along', async () => {
  const { a, b, share, settle } = await twoDoorScene();
  for (const user of ['bob', 'carol']) {
    await b.ok('POST', '/contacts', { user, invite: (await a.ok('POST', '/invites', { user: 'alice' })).inviteString });
  }
  const { path } = await share('bob');
  await b.ok('DELETE', `/contacts/alice@${a.server}?user=bob`);
  await settle();
  expect(await a.items('/contacts')).toMatchObject([{ address: `carol@${b.server}` }]);
  expect(await a.stateOf(path)()).toBe('sent');

  await a.ok('DELETE', '/users/alice?force=true');
  await settle();
  expect(await b.items('/contacts')).toEqual([]);
  expect(await b.items('/received')).toMatchObject([{ state: 'unshared' }]);

  expect(await a.items('/shares?owner=alice')).toMatchObject([{ state: 'revoked' }]);
  await a.ok('PUT', '/users/alice', { displayName: 'Another Alice' });
  expect(await a.items('/shares?owner=alice')).toEqual([]);
  const own = await a.ok('DELETE', (await share('carol')).path);
  expect(await a.items('/shares?owner=alice')).toMatchObject([{ providerId: own.providerId, state: 'revoked' }]);
  expect(await a.items('/shares')).toHaveLength(2);
});

test.each([
  [false, 'declined'],
  [true, 'sent'],
])('USER_REMOVED from a peer with keyless=%s leaves our share %s', async (keyless, state) => {
  const { door, peer, share } = await sendingScene({ peer: { keyless } });
  const { path } = await share();
  const removed = (userId) =>
    peer.post(`${door.origin}/ocm/notifications`, {
      notificationType: 'USER_REMOVED',
      shareType: 'user',
      notification: { user: { userId } },
    });
  expect((await removed(`alice@${door.server}`)).status).toBe(401);
  expect((await removed(`tomas@${peer.server}`)).status).toBe(201);
  expect(await door.stateOf(path)()).toBe(state);
});

test('a request whose share is refused stays open, and a narrower one is no repeat', async () => {
  const { door, peer } = await sendingScene();
  const ask = (permissions) =>
    peer.post(`${door.origin}/ocm/notifications`, {
      notificationType: 'REQUEST_SHARE',
      collectionId: 'survey',
      notification: { collection: { owner: `alice@${door.server}`, shareWith: `tomas@${peer.server}`, permissions } },
    });
  await ask(['read', 'write']);
  const [{ id }] = await door.items('/requests');
  peer.routes['POST /ocm/shares'] = () => [400, { message: 'over quota' }];
  expect((await door.api('POST', `/requests/${id}/approve`, { resource: 'surveys' })).status).toBe(422);
  expect(await door.ok('GET', `/requests/${id}`)).toMatchObject({
    state: 'pending',
    lastError: expect.stringContaining('over quota'),
  });
  await door.ok('POST', `/requests/${id}/decline`);
  for (const permissions of [['read', 'write'], ['read']]) await ask(permissions);
  expect(await door.items('/requests')).toMatchObject([
    { state: 'pending', permissions: ['read'] },
    { state: 'declined' },
  ]);
});

test('passing on a share that demands a second factor needs one too', async () => {
  const { door, peer } = await sendingScene();
  await peer.share(door, { webdav: { permissions: ['read', 'share'] } });
  const [{ id }] = await door.sql("update received set needs_mfa = true, state = 'accepted' returning id");
  const ask = async (mfa) =>
    (await door.api('POST', `/received/${id}/reshare`, { shareWith: `uma@${peer.server}`, mfa })).status;
  expect([await ask(false), await ask(true)]).toEqual([403, 201]);
});

test('a replayed USER_REMOVED spares what has been made since', async () => {
  const { clock, door, peer, share } = await sendingScene();
  const old = await share();
  clock.advance(200);
  const recent = await share();
  await peer.share(door);
  await peer.acceptInvite(door, (await door.ok('POST', '/invites', { user: 'alice' })).token);
  const notice = { notificationType: 'USER_REMOVED', notification: { user: { userId: `tomas@${peer.server}` } } };
  await peer.post(`${door.origin}/ocm/notifications`, notice, { ageSeconds: 100 });
  expect([await door.stateOf(old.path)(), await door.stateOf(recent.path)()]).toEqual(['declined', 'sent']);
  expect([await door.items('/received'), await door.items('/contacts')]).toMatchObject([[{ state: 'pending' }], [{}]]);
});
