import { expect, test } from 'vitest';
import { managementClient, startFrontDoor } from '../support/front-door.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { query } from '../support/resources.js';

test('discovery can be cached, and follows the pairings', async () => {
  const door = await startFrontDoor();
  const storage = await startProtocolServer();
  const offered = async () =>
    (await door.get('/.well-known/ocm')).body.resourceTypes.map(({ name, protocols }) => [name, protocols.webdav]);
  for (const path of ['/.well-known/ocm', '/ocm-provider', '/ocm-provider/']) {
    const { body, headers } = await door.get(path);
    expect(body).toMatchObject({ enabled: true, endPoint: `${door.origin}/ocm` });
    expect(headers.get('cache-control')).toMatch(/max-age=\d+/);
  }
  expect(await offered()).toEqual([
    ['file', undefined],
    ['folder', undefined],
  ]);
  await door.ok('PUT', '/pairings/files', storage.pairing());
  expect(await offered()).toEqual([
    ['file', '/dav/'],
    ['folder', '/dav/'],
  ]);
  await door.ok('PUT', '/pairings/files', storage.pairing({ relay: false, resourceTypes: ['file'] }));
  expect(await offered()).toEqual([
    ['file', `${storage.origin}/dav`],
    ['folder', undefined],
  ]);
  await door.ok('DELETE', '/pairings/files');
  expect(await offered()).toEqual([
    ['file', undefined],
    ['folder', undefined],
  ]);
});

test('the key set holds public keys only, and keeps the old one when the algorithm changes', async () => {
  const door = await startFrontDoor();
  const { body, headers } = await door.get('/.well-known/jwks.json');
  const key = {
    kty: 'OKP',
    crv: 'Ed25519',
    alg: 'EdDSA',
    use: 'sig',
    x: expect.any(String),
    kid: expect.stringContaining(`${door.origin}/ocm#`),
  };
  expect([body, headers.get('cache-control')]).toEqual([{ keys: [key] }, expect.stringContaining('max-age')]);
  await door.stop();
  const again = await startFrontDoor({ env: { ...door.env, OCM_SIGNING_ALG: 'ES256' } });
  expect((await again.get('/.well-known/jwks.json')).body.keys).toMatchObject([body.keys[0], { alg: 'ES256' }]);
});

test('every call in the OpenAPI document exists, and wants the admin token', async () => {
  const door = await startFrontDoor();
  const { body: document, text } = await door.get('/api/v1/openapi.json');
  const calls = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path.replace(/\{\w+\}/, 'x')]),
  );
  expect(calls).toEqual(
    expect.arrayContaining([
      ['POST', '/shares'],
      ['POST', '/received/x/access'],
      ['PUT', '/peers/x'],
    ]),
  );
  for (const call of calls) {
    const refused = await managementClient(door.url, 'wrong').api(...call);
    expect([call, refused.status, refused.headers.get('www-authenticate')]).toEqual([
      call,
      401,
      'Bearer error="invalid_token"',
    ]);
    expect((await door.api(...call)).text).not.toMatch(/no such route|takes only/);
  }
  for (const [, name] of text.matchAll(/"\$ref":"#\/components\/schemas\/(.*?)"/g))
    expect(document.components.schemas).toHaveProperty([name]);
});

test('a problem follows RFC 9457, and its request id is in the log', async () => {
  const door = await startFrontDoor();
  const { body, headers } = await door.api('PUT', '/users/alice', { displayName: 7, emial: 'a@example.org' });
  const requestId = headers.get('x-request-id');
  expect(headers.get('content-type')).toBe('application/problem+json');
  expect(body).toEqual({
    type: 'about:blank',
    title: 'Bad Request',
    status: 400,
    code: 'invalid_request',
    requestId,
    detail: expect.stringMatching(/displayName.*emial/),
  });
  expect(door.logs.at(-1)).toMatchObject({
    requestId,
    method: 'PUT',
    route: '/api/v1/users/:id',
    status: 400,
    code: 'invalid_request',
  });
});

test('lists are paged by key, and ids stay as they are', async () => {
  const door = await startFrontDoor();
  const ids = ['%41', 'A', 'a', 'a b', 'a/b', 'a@example.org', "o'; --", 'åsa'];
  for (const id of ids) await door.ok('PUT', `/users/${encodeURIComponent(id)}`, { displayName: id });
  const first = await door.ok('GET', '/users?limit=5');
  await door.ok('DELETE', '/users/A');
  const second = await door.ok('GET', `/users?limit=5&cursor=${first.next}`);
  expect([[...first.items, ...second.items].map(({ id }) => id), second.next]).toEqual([ids, null]);
});

test('checking a pairing says what is wrong', async () => {
  const door = await startFrontDoor();
  const storage = await startProtocolServer();
  await door.ok('PUT', '/pairings/files', storage.pairing());
  const check = async () => {
    const { ok, findings } = await door.ok('POST', '/pairings/files/check');
    return `${ok}: ${findings[0].message}`;
  };
  expect(await check()).toMatch(/^true: .* is alive/);
  storage.routes['GET /ip'] = () => [200, '<html>'];
  expect(await check()).toMatch(/^false: .*not with a JSON object/);
  storage.routes['GET /ip'] = () => [404];
  expect(await check()).toMatch(/^false: .*404.*integrationApi/);
  await storage.stop();
  expect(await check()).toMatch(/^false: .*connection refused/);
});

test('while the database is away we are alive but not ready, and we recover', async () => {
  const door = await startFrontDoor();
  const url = new URL(door.env.DATABASE_URL);
  const name = url.pathname.slice(1);
  const admin = Object.assign(url, { pathname: '/postgres' }).href;
  const statuses = async () => [
    (await door.get('/healthz')).status,
    (await door.get('/readyz')).status,
    (await door.api('GET', '/users')).status,
  ];
  expect(await statuses()).toEqual([200, 200, 200]);
  await query(admin, `alter database ${name} allow_connections false`);
  await query(admin, 'select pg_terminate_backend(pid, 10000) from pg_stat_activity where datname = $1', [name]);
  expect(await statuses()).toEqual([200, 503, 503]);
  await query(admin, `alter database ${name} allow_connections true`);
  expect(await statuses()).toEqual([200, 200, 200]);
});
