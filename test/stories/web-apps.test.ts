import { expect, test } from 'vitest';
import { startProtocolServer } from '../support/protocol-server.js';
import { receivingScene, sendingScene, twoDoorScene } from '../support/scenes.js';
import { verifiedJwt } from '../support/stand-in.js';

const BOTH = { protocols: ['webdav', 'webapp'] };

async function pairHub(door, clock, fields = {}) {
  const hub = await startProtocolServer({ clock });
  await door.ok(
    'PUT',
    '/pairings/hub',
    hub.pairing({ protocols: { webapp: { uri: `${hub.origin}/open`, targets: ['blank', 'iframe'] } }, ...fields }),
  );
  return hub;
}

test('a web app and its files are one share, with all that the notebook hub needs', async () => {
  const { clock, a, b, storage, share, settle } = await twoDoorScene();
  const hub = await pairHub(a, clock, { revokePath: 'close' });
  hub.routes['POST /ip/close'] = hub.routes['POST /ip/revoke'];
  const { providerId, path } = await share('bob', BOTH);
  const hubFinding = async () =>
    (await a.ok('POST', '/doctor', { server: b.server })).findings.find(({ message }) => message.includes('"hub"'));
  expect((await hubFinding()).message).toContain('can share webapp');
  const requirements = ['must-exchange-token'];
  expect(hub.records.get(providerId).protocol).toMatchObject({
    name: 'multi',
    webdav: { uri: `${a.origin}/dav/${providerId}`, requirements },
    webapp: { targets: ['blank'], requirements },
  });

  const [{ id, protocols }] = await b.items('/received');
  expect(protocols.sort()).toEqual(['webapp', 'webdav']);
  await b.ok('POST', `/received/${id}/accept`);
  const access = await b.ok('POST', `/received/${id}/access`, { protocol: 'webapp' });
  expect(access).toEqual({
    url: `${hub.origin}/open`,
    method: 'POST',
    form: { access_token: expect.any(String), expired_session_redirect_uri: `${b.origin}/received/${id}/open` },
    expiresAt: expect.any(String),
  });
  const { claims } = await verifiedJwt(access.form.access_token);
  expect(claims.iat).toBeLessThanOrEqual(clock().getTime() / 1000 - 10);
  const files = await fetch(`${a.origin}/dav/${providerId}`, {
    headers: { authorization: `Bearer ${access.form.access_token}` },
  });
  expect(files.status).toBe(200);

  clock.advance(12 * 3600);
  await expect.poll(() => hub.seen('/ip/shares')).toHaveLength(2);
  await settle();
  expect(storage.seen('/ip/shares')).toHaveLength(1);
  await a.ok('DELETE', path);
  await settle();
  expect([hub.seen('/ip/close').length, hub.records.size, storage.records.size]).toEqual([1, 0, 0]);
  await a.ok('PUT', '/pairings/hub', hub.pairing({ protocols: { webapp: { uri: hub.origin, targets: ['iframe'] } } }));
  expect((await hubFinding()).message).toContain('receives nothing');
});

test('if one provisioning is refused, the other is revoked and the peer hears nothing', async () => {
  const { clock, a, b, storage, share, settle } = await twoDoorScene();
  const hub = await pairHub(a, clock);
  hub.routes['POST /ip/shares'] = async () => {
    await expect.poll(() => storage.records.size).toBe(1);
    return [400, { message: 'no kernels left' }];
  };
  await expect(share('bob', BOTH)).rejects.toThrow('no kernels left');
  await settle();
  expect([storage.records.size, await b.items('/received')]).toEqual([0, []]);
});

test('a peer is offered only what it receives', async () => {
  const { clock, door, peer, send, share } = await sendingScene();
  const hub = await pairHub(door, clock);
  expect(await share(BOTH)).toMatchObject({ protocols: ['webdav'], leftOut: ['webapp'], pairings: ['files'] });
  expect(Object.keys(peer.bodies('/ocm/shares')[0].protocol)).toEqual(['name', 'webdav']);
  expect((await send({ protocols: ['webapp'] })).body.detail).toContain('does not receive webapp');
  expect(hub.seen('/ip/shares')).toEqual([]);
  expect((await send({ permissions: ['view'] })).status).toBe(400);
  expect((await door.api('PATCH', (await share()).path, { permissions: ['view'] })).status).toBe(400);
});

test("a web app's own secret is exchanged, and never shown", async () => {
  const { door, peer } = await receivingScene();
  const body = peer.shareFor(door);
  body.protocol.webapp = {
    uri: `${peer.origin}/app`,
    targets: ['blank'],
    permissions: ['view'],
    sharedSecret: 'the-secret-of-the-app',
    requirements: ['must-exchange-token'],
  };
  await peer.post(`${door.origin}/ocm/shares`, body);
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  const access = await door.api('POST', `/received/${id}/access`, {
    protocol: 'webapp',
    returnUrl: 'https://portal.example/again',
  });
  expect(access.body.form).toEqual({
    access_token: 'token-1',
    expired_session_redirect_uri: 'https://portal.example/again',
  });
  expect(peer.bodies('/ocm/token')).toMatchObject([{ code: 'the-secret-of-the-app' }]);
  expect((await door.api('POST', `/received/${id}/access`, { protocol: 'ssh' })).status).toBe(422);
});
