import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { receivingScene, twoDoorScene } from '../support/scenes.js';

test('each member of a group answers alone, and members who come and go gain and lose its shares', async () => {
  const { a, b, share, settle } = await twoDoorScene();
  await b.ok('PUT', '/groups/physics', { displayName: 'Physics', members: ['bob', 'carol'] });
  const { path } = await share('physics', { shareType: 'group' });
  const of = async (user) => (await b.items(`/received?user=${user}`))[0];
  const [bobs, carols] = [await of('bob'), await of('carol')];
  expect(await b.items('/received')).toHaveLength(2);
  expect(bobs).toMatchObject({ state: 'pending', group: 'physics', shareType: 'group' });

  await b.ok('POST', `/received/${carols.id}/decline`);
  await settle();
  expect(await a.stateOf(path)()).toBe('sent');
  await b.ok('POST', `/received/${bobs.id}/accept`);
  await settle();
  expect(await a.stateOf(path)()).toBe('accepted');
  const { url, authorization } = await b.ok('POST', `/received/${bobs.id}/access`);
  expect((await fetch(url, { headers: { authorization } })).status).toBe(200);
  expect((await b.api('POST', `/received/${carols.id}/access`)).status).toBe(409);

  await b.ok('PUT', '/users/dave', { displayName: 'Dave' });
  await b.ok('PUT', '/groups/physics/members/dave');
  const daves = await of('dave');
  expect([daves.state, (await of('carol')).state]).toEqual(['pending', 'declined']);
  await b.ok('POST', `/received/${daves.id}/accept`);
  // One token for all, because a second exchange could revoke the first.
  expect((await b.ok('POST', `/received/${daves.id}/access`)).authorization).toBe(authorization);
  await b.ok('DELETE', '/groups/physics/members/bob');
  expect((await b.api('POST', `/received/${bobs.id}/access`)).status).toBe(404);

  await a.ok('PATCH', path, { permissions: ['read', 'write'] });
  await settle();
  expect((await of('dave')).permissions).toEqual(['read', 'write']);
  await a.ok('DELETE', path);
  await settle();
  expect([(await of('dave')).state, (await of('carol')).state]).toEqual(['unshared', 'declined']);
});

test("removing a group ends its shares on both sides, and leaves a user's of the same name", async () => {
  const { a, b, share, settle } = await twoDoorScene();
  await b.ok('PUT', '/groups/bob', { displayName: "Bob's lab", members: ['carol'] });
  const [toGroup, toUser] = [await share('bob', { shareType: 'group' }), await share('bob')];
  await b.ok('DELETE', '/groups/bob');
  await settle();
  expect([await a.stateOf(toGroup.path)(), await a.stateOf(toUser.path)()]).toEqual(['declined', 'sent']);
  expect(await b.items('/received?state=pending')).toMatchObject([{ user: 'bob', group: null }]);
});

test('a group must exist, have known members, and for a peer without keys hold a contact', async () => {
  const { door, peer } = await receivingScene({ peer: { keyless: true } });
  const send = () => peer.share(door, { shareType: 'group', shareWith: `physics@${door.server}` });
  expect((await door.api('PUT', '/groups/physics', { displayName: 'P', members: ['alice', 'nobody'] })).text).toContain(
    'nobody',
  );
  expect(await door.items('/groups')).toEqual([]);
  await door.ok('PUT', '/groups/physics', { displayName: 'Physics', members: ['alice'] });
  expect((await send()).status).toBe(403);
  await peer.acceptInvite(door, (await door.ok('POST', '/invites', { user: 'alice' })).token);
  expect([(await send()).body, (await send()).status]).toEqual([{ recipientDisplayName: 'Physics' }, 201]);
  expect(await door.items('/received')).toMatchObject([{ user: 'alice', verified: false }]);

  await door.ok('PUT', `/peers/${peer.server}`, { unsigned: true });
  expect((await peer.share(door, { shareType: 'group' })).body.message).toContain('no group "alice"');
});

test('a user who is removed as a share arrives keeps nothing, and a later one of that id starts afresh', async () => {
  const { door, peer } = await receivingScene();
  const toGroup = (providerId) => peer.share(door, { providerId, shareType: 'group', shareWith: `lab@${door.server}` });
  for (let round = 0; round < 12; round += 1) {
    await door.ok('PUT', '/users/uma', { displayName: 'Uma' });
    await door.ok('PUT', '/groups/lab', { displayName: 'Lab', members: ['uma'] });
    expect(await door.items('/received?user=uma&state=pending')).toHaveLength(round);
    await Promise.all([toGroup(`share-${round}`), sleep(round * 2).then(() => door.ok('DELETE', '/users/uma'))]);
    expect(await door.items('/received')).toEqual([]);
  }
});

test('a share that every member has declined no longer counts against the cap', async () => {
  const { door, peer } = await receivingScene();
  await door.ok('PUT', '/peers/localhost', { maxPending: 1 });
  await door.ok('PUT', '/groups/lab', { displayName: 'Lab', members: ['alice'] });
  await peer.share(door, { shareType: 'group', shareWith: `lab@${door.server}` });
  expect((await peer.share(door, { providerId: '2' })).status).toBe(429);
  await door.ok('POST', `/received/${(await door.items('/received'))[0].id}/decline`);
  expect((await peer.share(door, { providerId: '2' })).status).toBe(201);
});
