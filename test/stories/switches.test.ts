import { expect, test } from 'vitest';
import { startPeer } from '../support/peer.js';
import { receivingScene, sendingScene, shareWith } from '../support/scenes.js';

test('a wildcard covers the hosts below its domain, and no look-alike', async () => {
  const { door } = await sendingScene();
  await door.ok('PUT', '/peers/*.SPAM.invalid.', { trust: 'deny' });
  expect(await door.items('/peers')).toMatchObject([{ server: '*.spam.invalid' }]);
  expect((await door.items('/audit'))[0]).toMatchObject({ action: 'peer.saved', detail: { saved: { trust: 'deny' } } });
  for (const server of ['a.spam.invalid', 'a.b.spam.invalid:8443/cloud']) {
    expect((await door.api('POST', '/shares', shareWith(`x@${server}`))).status).toBe(403);
  }
  // Refused for the pairing, so past the rules, and with no call made.
  for (const server of ['spam.invalid', 'nospam.invalid']) {
    expect((await door.api('POST', '/shares', shareWith(`x@${server}`, { pairing: 'none' }))).status).toBe(404);
  }
  for (const bad of ['*', '*.', 'a.*.org', '*.127.0.0.1'])
    expect((await door.api('PUT', `/peers/${bad}`, {})).status).toBe(400);
});

test('inbound and outbound are switched apart, and live shares go on', async () => {
  const { door, peer, share, send } = await sendingScene();
  const { secret } = await share();
  await door.ok('PUT', '/peers/localhost', { outbound: false });
  expect([(await send()).status, (await peer.share(door)).status, (await peer.exchange(door, secret)).status]).toEqual([
    403, 201, 200,
  ]);
  await door.ok('PUT', '/peers/localhost', { inbound: false });
  expect([(await send()).status, (await peer.share(door, { providerId: '2' })).status]).toEqual([201, 403]);
});

test('the settings switch both off for every peer, and discovery follows', async () => {
  const { door, peer, send } = await sendingScene({ env: { OCM_INBOUND: 'false', OCM_OUTBOUND: 'false' } });
  expect([(await send()).status, (await peer.share(door)).status]).toEqual([403, 403]);
  expect((await door.get('/.well-known/ocm')).text).not.toContain('-receive');
});

test('a host has only so many unanswered shares, however many arrive at once', async () => {
  const { door, peer } = await receivingScene();
  await door.ok('PUT', '/peers/localhost:1', { maxPending: 2 });
  const answers = await Promise.all(['1', '2', '3', '4'].map((providerId) => peer.share(door, { providerId })));
  expect(answers.map(({ status }) => status).sort()).toEqual([201, 201, 429, 429]);
  expect(answers.find(({ status }) => status === 429).headers.get('retry-after')).toBe('600');
  const [first, second] = await door.items('/received');
  expect((await peer.share(door, { providerId: second.providerId })).status).toBe(201);
  await door.ok('POST', `/received/${first.id}/accept`);
  expect((await peer.share(door, { providerId: '5' })).status).toBe(201);
});

test('a stranger who guesses a providerId learns neither that it exists nor whose it is', async () => {
  const { clock, door, peer } = await receivingScene();
  const stranger = await startPeer({ clock });
  await peer.share(door, { providerId: '7' });
  for (const key of [null, stranger.key]) {
    for (const more of [{}, { senderDomain: peer.server }, { notification: { sharedSecret: 'guess' } }]) {
      const guess = async (providerId) => {
        const { status, body } = await stranger.post(
          `${door.origin}/ocm/notifications`,
          { notificationType: 'SHARE_UNSHARED', providerId, ...more },
          { key },
        );
        return [status, body.message];
      };
      expect(await guess('7')).toEqual(await guess('8'));
    }
  }
  expect(await door.items('/received')).toMatchObject([{ state: 'pending' }]);
});

test('a used invite does not bring back a contact that was removed', async () => {
  const { door, peer } = await receivingScene();
  const { token } = await door.ok('POST', '/invites', { user: 'alice' });
  await peer.acceptInvite(door, token);
  await door.ok('DELETE', `/contacts/tomas@${peer.server}?user=alice`);
  const again = await peer.acceptInvite(door, token);
  expect([again.status, again.body.userID, await door.items('/contacts')]).toEqual([409, undefined, []]);
});

test("a kept token still opens a share while the sender's discovery is down", async () => {
  const { clock, door, peer } = await receivingScene();
  await peer.share(door);
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  const access = await door.ok('POST', `/received/${id}/access`);
  await peer.stop();
  clock.advance(400);
  expect(await door.ok('POST', `/received/${id}/access`)).toEqual(access);
});

test("a flood of shares under one providerId does not hide another server's", async () => {
  const { door, peer } = await receivingScene();
  await peer.share(door, { providerId: '7' });
  await door.sql(`
    insert into received (user_id, peer, peer_host, provider_id, owner, sender, name, resource_type, peer_resource_type, permissions, protocols, details, verified, needs_mfa, state, created_at)
    select 'u' || n, 'x.invalid', 'x.invalid', '7', '', '', '', 'file', 'file', '{}', '{}', '{}', true, false, 'pending', now() from generate_series(1, 300) n`);
  await peer.share(door, {
    providerId: '7',
    shareWith: `${(await door.ok('PUT', '/users/bob', { displayName: 'Bob' })).address}`,
  });
  expect((await peer.notify(door, 'SHARE_UNSHARED', { providerId: '7' })).status).toBe(201);
  expect(await door.items('/received?state=unshared')).toHaveLength(2);
});

test("a peer that names another's endpoints gets neither its token nor our word about its share", async () => {
  const { clock, door, peer } = await receivingScene();
  const impostor = await startPeer({ clock });
  Object.assign(impostor.discovery, { endPoint: peer.discovery.endPoint, tokenEndPoint: peer.discovery.tokenEndPoint });
  await peer.share(door);
  await impostor.share(door);
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  expect((await door.api('POST', `/received/${id}/access`)).body.detail).toContain('the same secret');
  await door.ok('POST', `/received/${id}/decline`);
  await door.idle();
  expect(peer.requests.filter(({ method }) => method === 'POST')).toEqual([]);

  // Endpoints on another host are fine in themselves.
  await impostor.share(door, { providerId: 'its-own', webdav: { sharedSecret: 'its-own' } });
  const [own] = await door.items('/received');
  await door.ok('POST', `/received/${own.id}/accept`);
  await door.ok('POST', `/received/${own.id}/access`);
});

test('an older change, replayed, does not undo a newer one', async () => {
  const { door, peer } = await receivingScene();
  await peer.share(door);
  const change = (permissions, ageSeconds) =>
    peer.notify(door, 'SHARE_CHANGE_PERMISSION', { providerId: 'share-1', permissions }, { ageSeconds });
  await change(['read', 'write'], 100);
  await change(['read'], 0);
  expect((await change(['read', 'write'], 100)).status).toBe(201);
  expect(await door.items('/received')).toMatchObject([{ permissions: ['read'] }]);
});

test('a file whose server refuses PROPFIND is checked by HEAD', async () => {
  const { door, peer } = await receivingScene();
  peer.routes['PROPFIND /remote/dav/share-1'] = () => [405];
  await peer.share(door, { resourceType: 'file' });
  const [{ id }] = await door.items('/received');
  for (const [status, available] of [
    [404, false],
    [200, true],
  ]) {
    peer.routes['HEAD /remote/dav/share-1'] = () => [status];
    expect((await door.ok('POST', `/received/${id}/check`)).available).toBe(available);
  }
});
