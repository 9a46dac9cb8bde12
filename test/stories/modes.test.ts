import { describe, expect, test } from 'vitest';
import { startProtocolServer } from '../support/protocol-server.js';
import { sendingScene } from '../support/scenes.js';
import { verifiedJwt } from '../support/stand-in.js';

const introspect = (caller, door, token, how) =>
  caller.post(`${door.origin}/ocm/introspect`, new URLSearchParams({ token }), how);

/** A scene whose Protocol Server may introspect. */
async function sceneWith(modes, peer = {}) {
  const scene = await sendingScene({ peer });
  await scene.door.ok('PUT', '/pairings/files', scene.storage.pairing({ modes, domain: scene.storage.server }));
  return { ...scene, ask: async (token) => (await introspect(scene.storage, scene.door, token)).body };
}

test.each([
  [['introspected', 'self-contained', 'provisioned'], true, 'provisioned', 1],
  [['introspected', 'self-contained'], true, 'self-contained', 0],
  [['introspected'], true, 'introspected', 0],
  [['introspected', 'self-contained', 'provisioned'], false, 'introspected', 1],
  [['introspected', 'self-contained'], false, 'introspected', 0],
])('a pairing with %j and a peer whose Code Flow is %s give %s', async (modes, codeFlow, mode, records) => {
  const { peer, storage, share } = await sceneWith(modes, { codeFlow });
  expect([(await share()).mode, storage.records.size]).toEqual([mode, records]);
  expect(peer.bodies('/ocm/shares')[0].protocol.webdav.requirements).toEqual(
    codeFlow ? ['must-exchange-token'] : undefined,
  );
});

test('the pairings of one share use one mode, and fail it if they have none in common', async () => {
  const { door, peer, storage, send } = await sceneWith(['provisioned', 'self-contained']);
  peer.discovery.resourceTypes[1].protocols['webapp-receive'] = { targets: ['blank'] };
  const hub = await startProtocolServer();
  const pairHub = (modes) =>
    door.ok('PUT', '/pairings/hub', hub.pairing({ modes, protocols: { webapp: { uri: `${hub.origin}/open` } } }));
  const both = { protocols: ['webdav', 'webapp'] };
  await pairHub(['self-contained']);
  expect((await send(both)).body).toMatchObject({ mode: 'self-contained', pairings: ['files', 'hub'] });
  expect([storage.requests, hub.requests]).toEqual([[], []]);

  await door.ok(
    'PUT',
    '/pairings/hub',
    hub.pairing({ modes: ['provisioned', 'self-contained'], protocols: { webapp: { uri: `${hub.origin}/open` } } }),
  );
  expect((await send(both)).body.mode).toBe('provisioned');
  expect([storage.records.size, hub.records.size]).toEqual([1, 1]);

  await door.ok(
    'PUT',
    '/pairings/lone',
    hub.pairing({ modes: ['introspected'], domain: hub.server, protocols: { webapp: { uri: `${hub.origin}/open` } } }),
  );
  expect((await send({ ...both, pairing: 'lone' })).body.detail).toContain('no mode in common');
});

test('a self-contained token carries the share for five minutes, with no back channel', async () => {
  const { door, peer, storage, share } = await sceneWith(['self-contained']);
  const { providerId, secret, path } = await share();
  const claimsNow = async () => (await verifiedJwt((await peer.exchange(door, secret)).body.access_token)).claims;
  const webdav = {
    uri: `${door.origin}/dav/${providerId}`,
    permissions: ['read'],
    requirements: ['must-exchange-token'],
    resource: 'projects/plans',
  };
  const { ocm_ip, exp, iat } = await claimsNow();
  expect(ocm_ip).toEqual({
    providerId,
    name: 'Plans',
    shareType: 'user',
    resourceType: 'folder',
    protocol: { name: 'multi', webdav },
  });
  expect(exp - iat).toBe(300);

  await door.ok('PATCH', path, { permissions: ['read', 'write'] });
  expect((await claimsNow()).ocm_ip.protocol.webdav.permissions).toEqual(['read', 'write']);
  await door.idle();
  await door.ok('DELETE', path);
  await door.idle();
  expect([peer.noticeTypes(), storage.requests]).toEqual([['SHARE_CHANGE_PERMISSION', 'SHARE_UNSHARED'], []]);
});

describe('introspection', () => {
  test('of a secret gives the share itself, for a short while, until it ends', async () => {
    const { door, peer, share, ask, clock } = await sceneWith(['introspected'], { codeFlow: false });
    const { providerId, secret, path } = await share();
    const answer = await ask(secret);
    const ocm_ip = expect.objectContaining({
      providerId,
      protocol: { name: 'multi', webdav: expect.objectContaining({ resource: 'projects/plans' }) },
    });
    expect(answer).toEqual({
      active: true,
      iss: door.origin,
      sub: 'alice',
      aud: `tomas@${peer.server}`,
      exp: expect.any(Number),
      ocm_ip,
    });
    expect(answer.exp).toBeLessThanOrEqual(clock() / 1000 + 60);
    expect(JSON.stringify(answer)).not.toContain(secret);
    await door.ok('DELETE', path);
    expect([await ask(secret), await ask('unknown'), await ask(providerId)]).toEqual(Array(3).fill({ active: false }));
  });

  test('names the record where the share is provisioned too', async () => {
    const { share, ask } = await sceneWith(['introspected', 'provisioned'], { codeFlow: false });
    const { providerId, secret } = await share();
    const answer = await ask(secret);
    expect([answer.client_id, answer.ocm_ip]).toEqual([providerId, undefined]);
  });

  test('takes a token until it ends, but never a secret that must be exchanged', async () => {
    const { door, peer, share, ask, clock } = await sceneWith(['introspected']);
    const { secret } = await share();
    const token = (await peer.exchange(door, secret)).body.access_token;
    const { claims } = await verifiedJwt(token);
    expect(claims).not.toHaveProperty('ocm_ip');
    expect(await ask(token)).toMatchObject({ active: true, exp: claims.exp, ocm_ip: { name: 'Plans' } });
    const [head, , signature] = token.split('.');
    const forged = [
      head,
      Buffer.from(JSON.stringify({ ...claims, exp: claims.exp + 1 })).toString('base64url'),
      signature,
    ].join('.');
    expect([await ask(secret), await ask(forged)]).toEqual(Array(2).fill({ active: false }));
    clock.advance(3600);
    expect(await ask(token)).toEqual({ active: false });
  });

  test('tells a caller nothing of shares that it does not serve, and a stranger nothing at all', async () => {
    const { door, storage, share } = await sceneWith(['introspected'], { codeFlow: false });
    const { secret } = await share();
    const other = await startProtocolServer();
    const refusals = [
      await introspect(other, door, secret),
      await introspect(storage, door, secret, { key: null }),
      await introspect(storage, door, secret, { key: { ...other.key, kid: storage.key.kid } }),
      await introspect(storage, door, secret, { ageSeconds: 1200 }),
    ];
    expect(refusals.map(({ status, body }) => [status, body.active])).toEqual(Array(4).fill([401, undefined]));
    expect(other.requests).toEqual([]);

    await door.ok('PUT', '/pairings/other', other.pairing({ modes: ['introspected'], domain: other.server }));
    const { body, headers } = await introspect(other, door, secret);
    expect([body, headers.get('cache-control')]).toEqual([{ active: false }, 'no-store']);
    expect((await introspect(storage, door, '')).status).toBe(400);

    // Its keys are still at hand, but count only while its pairing names them.
    const jwksUri = `${storage.origin}/.well-known/jwks.json`;
    await door.ok('PUT', '/pairings/other', other.pairing({ modes: ['introspected'], domain: other.server, jwksUri }));
    expect((await introspect(other, door, secret)).status).toBe(401);
    await door.ok('DELETE', '/pairings/other');
    expect((await introspect(other, door, secret)).status).toBe(401);
  });
});
