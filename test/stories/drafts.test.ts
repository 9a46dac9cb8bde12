// Where the drafts, and the coming -09, allow or forbid more than a plain share shows.
import { describe, expect, test } from 'vitest';
import { refreshed, SSH_KEY, startDirectory } from '../pages/scenes.js';
import { managementClient, startFrontDoor } from '../support/front-door.js';
import { davClient, gatewayScene } from '../support/gateway.js';
import { SECRET } from '../support/peer.js';
import { receivingScene, sendingScene } from '../support/scenes.js';
import { newVisitor } from '../support/visitor.js';

const newest = async (door) => (await door.items('/received'))[0];

describe('the parts of write', () => {
  test('are kept as they come, and as write when all three do', async () => {
    const { door, peer } = await receivingScene();
    await peer.share(door, { webdav: { permissions: ['read', 'create', 'update', 'delete'] } });
    expect((await newest(door)).permissions).toEqual(['read', 'write']);
    await peer.notify(door, 'SHARE_CHANGE_PERMISSION', { providerId: 'share-1', permissions: ['create', 'read'] });
    expect((await newest(door)).permissions).toEqual(['read', 'create']);
  });

  test('reach the Protocol Server, while the peer is told write', async () => {
    const { door, peer, storage, share } = await sendingScene();
    const { providerId, path, permissions } = await share({ permissions: ['create', 'read'] });
    expect([permissions, storage.records.get(providerId).protocol.webdav.permissions]).toEqual(
      Array(2).fill(['read', 'create']),
    );
    expect(peer.bodies('/ocm/shares')[0].protocol.webdav.permissions).toEqual(['read', 'write']);
    await door.ok('PATCH', path, { permissions: ['delete'] });
    await door.idle();
    expect(peer.bodies('/ocm/notifications')[0].notification.file.permissions).toEqual(['write']);
  });

  test('can be asked for in a reshare, but no more than the share has', async () => {
    const { door, peer, share } = await sendingScene();
    const ask = async (granted, permissions) => {
      const { providerId } = await share({ permissions: [...granted, 'share'] });
      return (await peer.notify(door, 'REQUEST_RESHARE', { providerId, shareWith: 'c@c.example', permissions })).status;
    };
    expect([await ask(['write'], ['create']), await ask(['create'], ['write']), await ask(['read'], ['own'])]).toEqual([
      201, 403, 400,
    ]);
  });

  test.each([
    ['create', { PUT: { 'if-none-match': '*' }, MKCOL: {}, COPY: { overwrite: 'F' } }],
    ['update', { PUT: { 'if-match': '*' }, PROPPATCH: {} }],
    ['delete', { DELETE: {} }],
  ])('are enforced by the relay: %s', async (permission, passed) => {
    const { door, peer, storage, share } = await sendingScene();
    const { providerId, secret } = await share({ permissions: ['read', permission] });
    const dav = davClient(
      `${door.url}/dav/${providerId}`,
      `Bearer ${(await peer.exchange(door, secret)).body.access_token}`,
    );
    for (const method of ['PUT', 'MKCOL', 'COPY', 'MOVE', 'PROPPATCH', 'DELETE', 'PATCH']) {
      const status = await dav.status(method, '/a.txt', { destination: `${dav.base}/b.txt` });
      expect([method, status]).toEqual([method, method in passed ? 200 : 403]);
      if (method in passed) expect(storage.requests.at(-1).headers).toMatchObject(passed[method]);
    }
    storage.routes['*'] = () => [412];
    expect(await dav.put('/a.txt', 'x')).toBe(403);
    if ('PUT' in passed)
      expect(await dav.put('/a.txt', 'x', { 'if-unmodified-since': new Date(0).toUTCString() })).toBe(412);
  });
});

describe('a share with several protocols', () => {
  const requirements = ['must-exchange-token'];
  const entries = ({ origin }) => ({
    name: 'multi',
    webdav: {
      accessTypes: ['remote', 'datatx'],
      uri: `${origin}/remote/dav/1`,
      sharedSecret: SECRET,
      permissions: ['read'],
      requirements,
    },
    webapp: { uri: `${origin}/app/1`, sharedSecret: SECRET, targets: ['blank'], permissions: ['read'], requirements },
    ssh: { accessTypes: ['datatx'], uri: 'guest@localhost:/1' },
  });

  test('is taken whole, with an SSH address in the form of scp', async () => {
    const { door, peer } = await receivingScene();
    await door.ok('PUT', '/users/alice', { displayName: 'Alice', sshKeys: [SSH_KEY] });
    const { body } = await peer.share(door, { protocol: entries(peer) });
    expect([body.recipientPublicKeys, (await newest(door)).protocols.sort()]).toEqual([
      [SSH_KEY],
      ['ssh', 'webapp', 'webdav'],
    ]);
  });

  test('stands on the entries that can be used', async () => {
    const { door, peer } = await receivingScene();
    const cases = [
      [{}, ['webapp', 'webdav']],
      [{ ssh: { uri: 'guest@host/$(reboot)' } }, ['webapp', 'webdav']],
      [{ webapp: { uri: 7, targets: 'blank' } }, ['webdav']],
      [{ webapp: 'yes', datatx: {}, talk: {} }, ['webdav']],
      [{ webdav: { uri: 'ftp://files.example/1', sharedSecret: SECRET } }, ['webapp']],
      [{ webdav: { uri: '1' } }, ['webapp']],
      [{ options: ['x'] }, ['webapp', 'webdav']],
      [{ options: { sharedSecret: {} } }, ['webapp', 'webdav']],
      [{ name: { toString: 1 }, options: { a: 1 } }, ['webapp', 'webdav']],
      [{ webdav: 7, options: { sharedSecret: SECRET } }, ['webapp', 'webdav']],
    ];
    for (const [index, [changes, protocols]] of cases.entries()) {
      const answer = await peer.share(door, { providerId: `p${index}`, protocol: { ...entries(peer), ...changes } });
      expect([index, answer.status, answer.body.recipientPublicKeys]).toEqual([index, 201, undefined]);
      expect((await newest(door)).protocols.sort()).toEqual(protocols);
    }
  });

  test('loses an entry on a foreign origin if it is unsigned', async () => {
    const { door, peer } = await receivingScene({ peer: { keyless: true } });
    await door.ok('PUT', `/peers/${peer.server}`, { unsigned: true });
    const { webapp, ...protocol } = entries(peer);
    await peer.share(door, { protocol: { ...protocol, webapp: { ...webapp, uri: 'https://apps.example.org/1' } } });
    expect((await newest(door)).protocols).toEqual(['webdav']);
  });

  test('is still refused for a requirement that we do not know, even in an entry that we leave out', async () => {
    const { door, peer } = await receivingScene();
    const protocol = { ...entries(peer), ssh: { requirements: ['must-sing', 5] } };
    expect((await peer.share(door, { protocol })).status).toBe(501);
  });
});

test('legacy options belong to the protocol that is named', async () => {
  const { door, peer } = await receivingScene();
  const options = { sharedSecret: SECRET, uri: `${peer.origin}/app` };
  expect((await peer.share(door, { protocol: { name: 'talk-v1', options } })).status).toBe(501);
  expect((await peer.share(door, { protocol: { name: 'webapp', options } })).status).toBe(201);
  expect((await newest(door)).protocols).toEqual(['webapp']);
});

test('collectionSize goes only with collectionId', async () => {
  const { door, peer, send } = await sendingScene();
  await send({ collectionSize: 2 });
  expect(peer.bodies('/ocm/shares')[0]).not.toHaveProperty('collectionSize');
  expect((await peer.share(door, { providerId: 'other', collectionSize: 'two' })).status).toBe(201);
  await peer.share(door, { collectionSize: 2 });
  expect(await newest(door)).not.toHaveProperty('collectionSize');
});

describe('a notification', () => {
  test('may leave out the permissions, and cannot empty them with a value that is none', async () => {
    const { door, peer } = await receivingScene();
    await peer.share(door, { webdav: { permissions: ['read', 'write'] } });
    const change = async (file) =>
      (await peer.notify(door, 'SHARE_CHANGE_PERMISSION', { providerId: 'share-1', ...file })).status;
    const statuses = [
      await change({}),
      await change({ permissions: ['own'] }),
      await change({ permissions: [] }),
      await change({ permissions: ['read', 'write', 'mfa-enforced'] }),
      await change({ expiration: 4_000_000_000 }),
    ];
    expect(statuses).toEqual([201, 400, 201, 201, 201]);
    expect(await newest(door)).toMatchObject({ permissions: ['read', 'write'], expiresAt: '2096-10-02T07:06:40.000Z' });
  });

  test('ends a share although it names a permission that we do not know', async () => {
    const { door, peer } = await receivingScene();
    await peer.share(door);
    await peer.notify(door, 'SHARE_UNSHARED', { providerId: 'share-1', permissions: ['own'] });
    expect((await door.items('/received?state=unshared')).length).toBe(1);
  });

  test.each([
    { resourceType: 'calendar' },
    { resourceType: 'federation' },
    { resourceType: 'folder', shareType: 'group' },
  ])('with %j acts on no share of another type', async (types) => {
    const { door, peer, share } = await sendingScene();
    await peer.share(door);
    const sent = await share();
    for (const providerId of ['share-1', sent.providerId]) {
      const body = {
        notificationType: 'SHARE_UNSHARED',
        senderDomain: peer.server,
        ...types,
        notification: { file: { providerId } },
      };
      expect((await peer.post(`${door.origin}/ocm/notifications`, body)).status).toBe(400);
    }
    expect([(await newest(door)).state, await door.stateOf(sent.path)()]).toEqual(['pending', 'sent']);
  });

  test("with one share's secret and another id counts only from an OCM 1.0 server", async () => {
    const { door, peer, share } = await sendingScene();
    const { secret: sharedSecret, path } = await share();
    const decline = async () =>
      (await peer.notify(door, 'SHARE_DECLINED', { providerId: '17' }, { sharedSecret })).status;
    expect([await decline(), await door.stateOf(path)()]).toEqual([400, 'sent']);
    await door.ok('PUT', `/peers/${peer.server}`, { dialect: 'legacy' });
    expect([await decline(), await door.stateOf(path)()]).toEqual([201, 'declined']);
  });
});

describe('a 401', () => {
  const challengeOf = async (url, authorization, method = 'GET') => {
    const { status, headers } = await fetch(url, { method, headers: { ...(authorization && { authorization }) } });
    return `${status} ${headers.get('www-authenticate')}`;
  };
  const SHARE = '401 Basic realm="OCM share", charset="UTF-8", Bearer realm="OCM share"';

  test('from a share offers Basic and Bearer, and calls only a Bearer token invalid', async () => {
    const [door, { gateway }] = await Promise.all([startFrontDoor(), gatewayScene()]);
    for (const url of [`${door.url}/dav/`, `${gateway.origin}/dav/`]) {
      const given = [undefined, `Basic ${btoa('wrong:')}`, 'Bearer wrong'];
      const challenges = await Promise.all(given.map((authorization) => challengeOf(url, authorization)));
      expect(challenges).toEqual([SHARE, SHARE, `${SHARE}, error="invalid_token"`]);
    }
  });

  test('from the API does the same, and a 403 names the scope as the cause', async () => {
    const door = await startFrontDoor();
    expect(await challengeOf(`${door.url}/metrics`)).toBe('401 Bearer');
    expect(await challengeOf(`${door.url}/metrics`, 'Bearer wrong')).toBe('401 Bearer error="invalid_token"');
    const { token } = await door.ok('POST', '/tokens', { name: 'viewer', scopes: ['read-only'] });
    const { status, headers } = await managementClient(door.url, token).api('DELETE', '/users/alice');
    expect([status, headers.get('www-authenticate')]).toEqual([403, 'Bearer error="insufficient_scope"']);
  });

  test('for a request that must be signed asks for a signature', async () => {
    const [{ door, peer }, { issuer, gateway }] = await Promise.all([receivingScene(), gatewayScene()]);
    for (const { status, headers } of [
      await peer.share(door, {}, { key: null }),
      await issuer.provision(gateway, {}, { key: null }),
    ])
      expect([status, headers.get('www-authenticate')]).toEqual([401, 'Signature realm="OCM"']);
  });
});

test.each([
  ['an object', (mesh) => mesh, 'Research Mesh'],
  ['a list', (mesh, other) => [other, mesh], 'Research Mesh'],
])("a Directory Service's federation may be %s", async (_name, federation, shown) => {
  const mesh = {
    federationId: 'mesh',
    name: 'Research Mesh',
    servers: [{ url: 'https://drive.zurich.example', displayName: 'Zurich' }],
  };
  const other = {
    federationId: 'other',
    name: 'Library Network',
    servers: [{ url: 'https://box.lund.example', displayName: 'Lund' }],
  };
  const directory = await startDirectory([]);
  directory.routes['GET /servers'] = () => [200, { federation: federation(mesh, other) }];
  const door = await startFrontDoor({ env: { OCM_DIRECTORY_SERVICES: directory.url }, users: ['alice'] });
  await refreshed(door);
  const { token } = await door.ok('POST', '/invites', { user: 'alice' });
  const { text } = await newVisitor(door.origin).open(`/wayf?token=${token}&q=zurich`);
  expect([text.includes('drive.zurich.example'), text.includes(shown), text.includes('Library')]).toEqual([
    true,
    true,
    false,
  ]);
});

test('the API has one spelling of its path', async () => {
  const { door } = await receivingScene();
  expect(await davClient(door.url, 'Bearer x').status('GET', '//api/v1/users')).toBe(404);
});
