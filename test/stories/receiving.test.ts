import { describe, expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { SECRET, startPeer } from '../support/peer.js';
import { receivingScene } from '../support/scenes.js';

async function withShare({ fields = {}, accept = true, ...options } = {}) {
  const scene = await receivingScene(options);
  const { door, peer, clock } = scene;
  expect((await peer.share(door, typeof fields === 'function' ? fields(clock) : fields)).status).toBe(201);
  const path = `/received/${(await door.items('/received?user=alice'))[0].id}`;
  if (accept) await door.ok('POST', `${path}/accept`);
  return { ...scene, path, access: (body) => door.api('POST', `${path}/access`, body) };
}

describe('a received share', () => {
  test('is stored once, and shown without its secret', async () => {
    const { door, peer } = await receivingScene();
    const fields = { description: 'Spring run', collectionId: 'c1', expiration: 0, providerId: 4711 };
    const answers = await Promise.all([1, 2, 3].map(() => peer.share(door, fields)));
    expect(answers.map(({ status, body }) => [status, body])).toEqual(
      answers.map(() => [201, { recipientDisplayName: 'alice Example' }]),
    );
    const items = await door.items('/received?user=alice');
    expect(items).toMatchObject([
      {
        providerId: '4711',
        sender: `tomas@${peer.server}`,
        name: 'Results',
        state: 'pending',
        verified: true,
        permissions: ['read'],
        description: 'Spring run',
        collectionId: 'c1',
        expiresAt: null,
      },
    ]);
    expect(JSON.stringify([items, door.logs, await door.sql('select * from received')])).not.toContain(SECRET);
    expect((await peer.share(door, { ...fields, webdav: { sharedSecret: 'another' } })).status).toBe(409);
  });

  test('is accepted and declined with one notification each, and then stays ended', async () => {
    const { door, peer, path, access } = await withShare({ accept: false });
    expect((await access()).body).toMatchObject({ status: 409, detail: 'accept this share first' });
    for (const verb of ['accept', 'accept', 'decline', 'decline']) {
      await door.ok('POST', `${path}/${verb}`);
      await door.idle();
    }
    const notification = { sharedSecret: SECRET, file: { providerId: 'share-1' } };
    expect(peer.bodies('/ocm/notifications')).toMatchObject([
      { notificationType: 'SHARE_ACCEPTED', providerId: 'share-1', senderDomain: door.server, notification },
      { notificationType: 'SHARE_DECLINED', notification },
    ]);
    expect((await peer.share(door)).status).toBe(201);
    expect((await door.api('POST', `${path}/accept`)).status).toBe(409);
    expect(await door.stateOf(path)()).toBe('declined');
  });

  test('can be declined while its sender is down', async () => {
    const { door, peer, path } = await withShare({ accept: false });
    await peer.stop();
    expect((await door.ok('POST', `${path}/decline`)).state).toBe('declined');
    await peer.start();
    await expect.poll(peer.noticeTypes).toEqual(['SHARE_DECLINED']);
  });

  test('is changed and unshared by its sender alone', async () => {
    const { door, peer, path, access } = await withShare();
    const other = await startPeer();
    const file = { providerId: 'share-1' };
    await access();
    expect((await other.notify(door, 'SHARE_UNSHARED', file)).status).toBe(404);
    expect((await peer.notify(door, 'SHARE_UNSHARED', file, { key: other.key })).status).toBe(401);
    expect((await peer.notify(door, 'SHARE_UNSHARED', file, { key: null, sharedSecret: SECRET })).status).toBe(401);
    expect((await peer.notify(door, 'SHARE_DECLINED', file)).status).toBe(404);
    expect((await peer.notify(door, 'SOMETHING_NEW', file)).status).toBe(201);
    await peer.notify(door, 'SHARE_CHANGE_PERMISSION', { ...file, permissions: ['read', 'write'] });
    expect(await door.ok('GET', path)).toMatchObject({ state: 'accepted', permissions: ['read', 'write'] });
    expect((await access()).body.authorization).toBe('Bearer token-2');

    expect((await peer.notify(door, 'SHARE_UNSHARED', file)).status).toBe(201);
    await peer.share(door);
    expect(await door.sql('select state, token_sealed from received')).toEqual([
      { state: 'unshared', token_sealed: null },
    ]);
  });

  test("of two peers with one providerId, only the signer's is unshared", async () => {
    const { door, path } = await withShare();
    const other = await startPeer();
    await other.share(door);
    await other.notify(door, 'SHARE_UNSHARED', { providerId: 'share-1' });
    expect((await door.items('/received')).map(({ state }) => state)).toEqual(['unshared', 'accepted']);
    expect(await door.stateOf(path)()).toBe('accepted');
  });

  test('expires on the instant, and its token is deleted', async () => {
    const { door, clock, path, access } = await withShare({
      fields: (now) => ({ expiration: Math.floor(now() / 1000) + 100 }),
    });
    expect((await access()).status).toBe(200);
    clock.advance(100);
    expect([await door.stateOf(path)(), (await access()).status]).toEqual(['expired', 409]);
    await expect
      .poll(() => door.sql('select state, token_sealed from received'))
      .toEqual([{ state: 'expired', token_sealed: null }]);
  });

  test('is declined when its user is removed, and not listed for a later user of that id', async () => {
    const { door, peer } = await withShare({ accept: false });
    await door.ok('DELETE', '/users/alice');
    await expect.poll(() => peer.noticeTypes().sort()).toEqual(['SHARE_DECLINED', 'USER_REMOVED']);
    await door.ok('PUT', '/users/alice', { displayName: 'Another Alice' });
    expect(await door.items('/received?user=alice')).toEqual([]);
    expect(await door.items('/received')).toMatchObject([{ user: 'alice', state: 'declined' }]);
  });
});

describe('access', () => {
  test('exchanges once for all callers and replicas, and again shortly before the token ends', async () => {
    const { door, peer, clock, path, access } = await withShare();
    const { DATABASE_URL, OCM_PUBLIC_URL } = door.env;
    const replica = await startFrontDoor({ env: { DATABASE_URL, OCM_PUBLIC_URL }, clock });
    const answers = await Promise.all(
      [door, replica, door, replica, door].map(({ ok }) => ok('POST', `${path}/access`)),
    );
    const expected = {
      url: `${peer.origin}/remote/dav/share-1`,
      authorization: 'Bearer token-1',
      expiresAt: answers[0].expiresAt,
    };
    expect(answers).toEqual(answers.map(() => expected));
    expect(peer.bodies('/ocm/token')).toEqual([
      { grant_type: 'authorization_code', client_id: door.server, code: SECRET },
    ]);
    expect(JSON.stringify(await door.sql('select * from received'))).not.toContain('token-1');

    clock.advance(480);
    expect((await access()).body.authorization).toBe('Bearer token-1');
    clock.advance(61);
    expect((await access()).body.authorization).toBe('Bearer token-2');
    expect((await access({ renew: true })).body.authorization).toBe('Bearer token-3');
    clock.advance(600);
    await expect.poll(() => door.sql('select token_sealed from received')).toEqual([{ token_sealed: null }]);
  });

  test('never hands out a secret that must be exchanged, and says why there is no token', async () => {
    const { door, peer, path, access } = await withShare();
    peer.routes['POST /ocm/token'] = () => [400, { error: 'invalid_grant' }];
    expect((await access()).body).toMatchObject({
      status: 422,
      detail: expect.stringContaining('400 "invalid_grant"'),
    });
    peer.routes['POST /ocm/token'] = () => [503];
    expect((await access()).status).toBe(502);
    peer.routes['POST /ocm/token'] = () => [200, { access_token: 'line\r\nbreak', token_type: 'Bearer' }];
    expect((await access()).status).toBe(502);
    expect(await door.stateOf(path)()).toBe('accepted');
  });

  test('falls back to the secret where the exchange was optional', async () => {
    const { peer, access } = await withShare({ fields: { webdav: { requirements: [] } } });
    peer.routes['POST /ocm/token'] = () => [400, { error: 'invalid_grant' }];
    expect((await access()).body).toEqual({
      url: `${peer.origin}/remote/dav/share-1`,
      authorization: `Bearer ${SECRET}`,
    });
  });

  test('does not point a client at an address that we would not call', async () => {
    const { access } = await withShare({ fields: { webdav: { uri: 'http://files.example.org/dav/1' } } });
    expect((await access()).body).toMatchObject({ status: 422, detail: expect.stringContaining('is not HTTPS') });
  });
});
