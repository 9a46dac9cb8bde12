import { describe, expect, test } from 'vitest';
import { startProtocolServer } from '../support/protocol-server.js';
import { sendingScene } from '../support/scenes.js';

describe('a new share', () => {
  test('is provisioned without its secret, and announced without its resource', async () => {
    const { door, peer, storage, share, clock } = await sendingScene();
    const expiresAt = clock.in(3600);
    const { providerId, secret } = await share({ expiresAt });
    const common = {
      providerId,
      shareWith: `tomas@${peer.server}`,
      name: 'Plans',
      owner: `alice@${door.server}`,
      sender: `alice@${door.server}`,
      ownerDisplayName: 'alice Example',
      senderDisplayName: 'alice Example',
      shareType: 'user',
      resourceType: 'folder',
      expiration: Math.floor(Date.parse(expiresAt) / 1000),
    };
    const webdav = {
      uri: `${door.origin}/dav/${providerId}`,
      permissions: ['read'],
      requirements: ['must-exchange-token'],
    };
    expect(storage.bodies('/ip/shares')).toEqual([
      { ...common, protocol: { name: 'multi', webdav: { ...webdav, resource: 'projects/plans' } } },
    ]);
    expect(peer.bodies('/ocm/shares')).toEqual([
      { ...common, protocol: { name: 'multi', webdav: { ...webdav, sharedSecret: secret } } },
    ]);
    expect(storage.seen('/ip/shares')[0].headers['signature-input']).toContain('"date"');
    expect(peer.seen('/ocm/shares')[0].headers['signature-input']).not.toContain('"date"');
    const visible = [door.logs, await door.items('/shares'), await door.sql('select * from shares')];
    expect(JSON.stringify(visible)).not.toContain(secret);
  });

  test('takes a uri from the Protocol Server, but never a secret or rights', async () => {
    const { peer, storage, share } = await sendingScene({ pairing: { relay: false } });
    const webdav = { uri: `${storage.origin}/elsewhere/7`, sharedSecret: 'planted', permissions: ['read', 'write'] };
    storage.routes['POST /ip/shares'] = () => [201, { protocol: { webdav } }];
    const { secret } = await share();
    expect(peer.bodies('/ocm/shares')[0].protocol.webdav).toMatchObject({ uri: webdav.uri, permissions: ['read'] });
    expect(secret).not.toBe('planted');
  });

  test('is written as this peer reads it, and as it truly is for the Protocol Server', async () => {
    const { peer, storage, share } = await sendingScene();
    peer.discovery.resourceTypes = [
      { name: 'file', shareTypes: ['user'], protocols: { 'webdav-receive': { uri: 'relative' } } },
    ];
    const { providerId } = await share();
    expect(peer.bodies('/ocm/shares')[0]).toMatchObject({
      resourceType: 'file',
      protocol: { webdav: { uri: providerId } },
    });
    expect(storage.records.get(providerId).resourceType).toBe('folder');
  });

  test('is live, and can be accepted, before the peer has answered', async () => {
    const { door, peer, send } = await sendingScene();
    const during = [];
    peer.routes['POST /ocm/shares'] = async ({ json }) => {
      during.push(await peer.exchange(door, json.protocol.webdav.sharedSecret));
      during.push(await peer.notify(door, 'SHARE_ACCEPTED', { providerId: json.providerId }));
      return [201];
    };
    const { body } = await send();
    await door.idle();
    expect(during.map(({ status }) => status)).toEqual([200, 201]);
    expect(await door.stateOf(`/shares/${body.providerId}`)()).toBe('accepted');
  });

  test('is made once for one Idempotency-Key', async () => {
    const { door, peer, send } = await sendingScene();
    const key = { 'idempotency-key': 'order-17' };
    const answers = await Promise.all([1, 2, 3, 4].map(() => send({}, key)));
    expect(new Set(answers.map(({ body }) => body.providerId)).size).toBe(1);
    expect((await send({ name: 'Other' }, key)).status).toBe(422);
    await door.idle();
    expect(peer.seen('/ocm/shares')).toHaveLength(1);
  });

  test('goes to the one pairing that serves its type, and is never guessed between two', async () => {
    const { door, send, storage } = await sendingScene();
    const other = await startProtocolServer();
    await door.ok('PUT', '/pairings/other', other.pairing({ resourceTypes: ['folder'] }));
    expect((await send()).body).toMatchObject({ status: 422, detail: expect.stringContaining('(files, other)') });
    expect((await send({ resourceType: 'calendar' })).body.detail).toContain('no pairing serves');
    expect((await send({ pairing: 'nowhere' })).status).toBe(404);
    expect((await send({ pairing: 'other' })).body.pairings).toEqual(['other']);
    expect((await send({ resourceType: 'file' })).body.pairings).toEqual(['files']);
    expect([storage.records.size, other.records.size]).toEqual([1, 1]);
  });

  test('fails, naming the missing mode, for a peer that cannot exchange tokens', async () => {
    const { send, storage } = await sendingScene({ peer: { codeFlow: false } });
    expect((await send()).body).toMatchObject({ status: 422, detail: expect.stringContaining('introspected') });
    expect(storage.requests).toEqual([]);
  });

  test('is refused for a denied host, an unknown owner or a past expiry, and nothing is stored', async () => {
    const { door, send, clock } = await sendingScene();
    expect((await send({ owner: 'nobody' })).status).toBe(404);
    expect((await send({ expiresAt: clock.in(-1) })).status).toBe(400);
    await door.ok('PUT', '/peers/LocalHost.', { trust: 'deny' });
    expect((await send()).status).toBe(403);
    expect(await door.items('/shares')).toEqual([]);
  });

  test('fails if its peer is denied on the way, while the end of an earlier one is still told', async () => {
    const { door, peer, storage, send, share } = await sendingScene();
    const earlier = await share();
    await storage.stop();
    const { body } = await send();
    await door.ok('PUT', '/peers/localhost', { trust: 'deny' });
    await storage.start();
    await door.retryNow();
    await door.idle();
    expect(await door.items('/shares')).toMatchObject([
      { providerId: body.providerId, state: 'failed', lastError: expect.stringContaining('deny list') },
      { providerId: earlier.providerId, state: 'sent' },
    ]);
    await door.ok('DELETE', earlier.path);
    await expect.poll(() => peer.noticeTypes()).toEqual(['SHARE_UNSHARED']);
  });
});

describe('a live share', () => {
  test('gets new rights and expiry at the Protocol Server first, then at the peer', async () => {
    const { door, peer, storage, share, clock } = await sendingScene();
    const { path, providerId } = await share();
    await storage.stop();
    const expiresAt = clock.in(600);
    await door.ok('PATCH', path, { permissions: ['write', 'read'], expiresAt });
    await expect.poll(async () => (await door.ok('GET', path)).lastError).toContain('"files"');
    expect(peer.noticeTypes()).toEqual([]);

    await storage.start();
    await door.retryNow();
    await door.idle();
    const expiration = Math.floor(Date.parse(expiresAt) / 1000);
    expect(storage.records.get(providerId)).toMatchObject({
      expiration,
      protocol: { webdav: { permissions: ['read', 'write'] } },
    });
    expect(peer.bodies('/ocm/notifications')).toMatchObject([
      {
        notificationType: 'SHARE_CHANGE_PERMISSION',
        senderDomain: door.server,
        providerId,
        notification: { file: { providerId, permissions: ['read', 'write'], expiration } },
      },
    ]);

    await door.ok('PATCH', path, { permissions: ['read', 'write'] });
    expect((await door.ok('PATCH', path, { expiresAt: null })).expiresAt).toBeNull();
    await door.idle();
    expect(storage.seen('/ip/shares')).toHaveLength(3);
    expect(storage.records.get(providerId)).not.toHaveProperty('expiration');
  });

  test('stays live when the peer refuses to hear of a change', async () => {
    const { door, peer, share } = await sendingScene();
    const { path } = await share();
    peer.routes['POST /ocm/notifications'] = () => [400, { message: 'unknown type' }];
    await door.ok('PATCH', path, { permissions: ['read', 'write'] });
    await door.idle();
    expect(await door.ok('GET', path)).toMatchObject({
      state: 'sent',
      lastError: expect.stringContaining('share again'),
    });
  });

  test.each(['SHARE_DECLINED', 'SHARE_UNSHARED'])(
    "ends at the recipient's %s, and no replay revives it",
    async (type) => {
      const { door, peer, storage, share } = await sendingScene();
      const { path, providerId, secret } = await share();
      for (const notice of [type, 'SHARE_ACCEPTED', type])
        expect((await peer.notify(door, notice, { providerId })).status).toBe(201);
      await door.idle();
      expect(await door.stateOf(path)()).toBe('declined');
      expect(storage.bodies('/ip/revoke')).toEqual([{ sender: `alice@${door.server}`, providerId }]);
      expect(peer.noticeTypes()).toEqual([]);
      expect((await peer.exchange(door, secret)).body.error).toBe('invalid_grant');
      expect((await door.api('PATCH', path, { permissions: ['write'] })).status).toBe(409);
      expect((await door.ok('DELETE', path)).state).toBe('declined');
    },
  );

  test('expires on the instant, and is then revoked and unshared', async () => {
    const { door, peer, storage, share, clock } = await sendingScene();
    const { path, secret, expiresAt } = await share({ expiresAt: clock.in(100) });
    clock.advance(100);
    expect((await peer.exchange(door, secret)).body.error).toBe('invalid_grant');
    expect(await door.items('/shares?state=expired')).toMatchObject([{ state: 'expired', endedAt: expiresAt }]);
    expect((await door.api('PATCH', path, { expiresAt: clock.in(100) })).status).toBe(409);
    await expect.poll(peer.noticeTypes).toEqual(['SHARE_UNSHARED']);
    await expect.poll(() => storage.records.size).toBe(0);
  });

  test.each(['/pairings/files', '/users/alice'])(
    'keeps %s from being removed, unless by force, which ends it',
    async (holder) => {
      const { door, peer, storage, share } = await sendingScene();
      const { path } = await share();
      expect((await door.api('DELETE', holder)).body).toMatchObject({
        status: 409,
        detail: expect.stringContaining('1 live share'),
      });
      await door.ok('GET', holder);
      await door.ok('DELETE', `${holder}?force=true`);
      await door.idle();
      expect((await door.api('GET', holder)).status).toBe(404);
      expect(await door.stateOf(path)()).toBe('revoked');
      const notices = ['SHARE_UNSHARED', ...(holder.startsWith('/users') ? ['USER_REMOVED'] : [])];
      expect([storage.records.size, peer.noticeTypes().sort()]).toEqual([0, notices]);
    },
  );

  test('keeps its pairing from losing the mode that it uses', async () => {
    const { door, storage, share } = await sendingScene();
    await share();
    const { status, body } = await door.api('PUT', '/pairings/files', storage.pairing({ modes: ['self-contained'] }));
    expect([status, body.detail]).toEqual([409, expect.stringContaining('need provisioned')]);
    expect((await door.ok('PUT', '/pairings/files', storage.pairing({ tokenTtl: 60 }))).tokenTtl).toBe(60);
  });
});
