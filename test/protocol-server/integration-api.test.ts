import { expect, test } from 'vitest';
import { createProtocolServer, generateSigningKey, Refusal } from '../../src/protocol-server/index.js';
import { BOB, startIssuer } from '../support/gateway.js';
import { libraryScene } from './scene.js';

test('a record is stored without any secret, replaced, and revoked as often as asked', async () => {
  const revoked = [];
  const { issuer, at, store, opens } = await libraryScene(['provisioned'], {
    onRevoke: (share) => revoked.push(share),
  });
  const webdav = { permissions: ['read'], resource: 'plans', extra: 1 };
  const protocol = { name: 'multi', options: { sharedSecret: 's' }, webdav: { ...webdav, sharedSecret: 's' } };
  expect(await issuer.provision(at, { protocol, unknown: true })).toMatchObject({
    status: 201,
    body: { status: 'stored' },
  });
  const id = { ocmServer: issuer.origin, providerId: 'share-1' };
  const described = { name: 'Plans', shareType: 'user', resourceType: 'folder', protocol: { webdav } };
  expect([...store]).toEqual([[`${issuer.server} share-1`, { ...id, ...described, owner: 'alice', shareWith: BOB }]]);

  await issuer.provision(at, { resource: 'other' });
  expect(await opens(issuer.token())).toBe('other');
  expect([(await issuer.revoke(at)).body, (await issuer.revoke(at)).body]).toEqual([
    { status: 'revoked' },
    { status: 'gone' },
  ]);
  expect([store.size, revoked, await opens(issuer.token())]).toEqual([0, [id, id], 401]);
});

test('only a fresh signature of a server that is paired for it counts, and a stranger is never called', async () => {
  const { issuer, at, store } = await libraryScene();
  const [stranger, unprovisioned] = [await startIssuer(), await libraryScene(['self-contained'])];
  const changed = (request) => ({ ...request, body: Buffer.from(request.body.toString().replace('plans', 'other')) });
  const answers = [
    await stranger.provision(at),
    await stranger.revoke(at),
    await stranger.provision(at, { sender: `alice@${issuer.server}`, owner: `alice@${issuer.server}` }),
    await issuer.provision(at, {}, { key: null }),
    await issuer.revoke(at, 'share-1', { key: null }),
    await issuer.provision(at, {}, { key: { ...stranger.key, kid: issuer.key.kid } }),
    await issuer.provision(at, {}, { ageSeconds: 400 }),
    await issuer.provision(at, {}, { tamper: changed }),
    await issuer.provision(at, {}, { tamper: (request) => ({ ...request, url: `${at.origin}/ocm-ip/revoke` }) }),
    await unprovisioned.issuer.provision(unprovisioned.at),
  ];
  expect(answers.map(({ status }) => status)).toEqual(answers.map(() => 401));
  expect([store.size, stranger.requests, unprovisioned.issuer.requests]).toEqual([0, [], []]);
});

test('a malformed call is told what is wrong, and other paths are left alone', async () => {
  const { issuer, at, store } = await libraryScene();
  for (const [fields, words] of [
    [{ sender: 'alice' }, 'sender'],
    [{ providerId: '' }, 'providerId'],
    [{ shareWith: undefined }, 'shareWith'],
    [{ protocol: { webdav: { permissions: 'all' } } }, 'permissions'],
    [{ owner: 'alice@other.example.org' }, "must be on the sender's server"],
  ]) {
    expect(await issuer.provision(at, fields)).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining(words) },
    });
  }
  const post = async (body) => (await issuer.post(`${at.origin}/ocm-ip/shares`, body)).status;
  expect([await post('{'), await post('null'), await post(' '.repeat(300_000)), store.size]).toEqual([
    400, 400, 413, 0,
  ]);
  const paths = ['/ocm-ip', '/ocm-ip/', '/ocm-ip/shares', '/ocm-ip/other', '/ocm-ipx'];
  expect(await Promise.all(paths.map(async (path) => (await fetch(at.origin + path)).status))).toEqual([
    200, 200, 405, 404, 418,
  ]);
});

test('a provisioning that was held up undoes neither a newer one nor a revocation', async () => {
  const { issuer, at, opens } = await libraryScene();
  await issuer.provision(at, { resource: 'newer' });
  expect((await issuer.provision(at, { resource: 'older' }, { ageSeconds: 30 })).status).toBe(401);
  expect(await opens(issuer.token())).toBe('newer');
  await issuer.revoke(at);
  expect((await issuer.provision(at, {}, { ageSeconds: 5 })).status).toBe(401);
  expect(await opens(issuer.token())).toBe(401);
});

test('onProvision may allocate or refuse, and its own failure is a 503 that tells nothing', async () => {
  const onProvision = ({ name }) => {
    if (name === 'refused') throw new Refusal(400, 'not here');
    if (name === 'broken') throw new Error('disk on fire');
    return { protocol: { webdav: { uri: 'own/7' } } };
  };
  const { issuer, at, store, errors } = await libraryScene(['provisioned'], { onProvision });
  expect(await issuer.provision(at, { name: 'refused' })).toMatchObject({ status: 400, body: { message: 'not here' } });
  expect(await issuer.provision(at, { name: 'broken' })).toMatchObject({
    status: 503,
    text: expect.not.stringContaining('fire'),
  });
  expect([store.size, errors]).toEqual([0, ['disk on fire']]);
  expect((await issuer.provision(at)).body.protocol).toEqual({ webdav: { uri: 'own/7' } });
});

test('a revocation ends access even while the store cannot delete', async () => {
  const { issuer, at, store, ocm, opens } = await libraryScene();
  await issuer.provision(at);
  store.delete = () => Promise.reject(new Error('away'));
  expect([(await issuer.revoke(at)).status, await opens(issuer.token()), await ocm.records('share-1')]).toEqual([
    503,
    401,
    [],
  ]);
});

const server = (url, ...modes) => ({ url, modes });
const [A, B] = ['https://a.example.org', 'https://b.example.org'];
test.each([
  [{ publicUrl: `${B}/path` }, 'with no path'],
  [{ ocmServers: [] }, 'at least one'],
  [{ ocmServers: [server('http://a.example.org', 'provisioned')] }, 'plain http is for loopback only'],
  [{ ocmServers: [server(A, 'pushed')] }, 'must be one or more of'],
  [{ ocmServers: [server(A, 'provisioned'), server(`${A}/`, 'provisioned')] }, 'named twice'],
  [{ ocmServers: [server(A, 'introspected'), server(B, 'introspected')] }, 'at most one'],
  [{ store: undefined }, 'needs a store'],
  [{ signingKey: undefined }, 'needs a signingKey'],
  [{ signingKey: 'not a key' }, 'must be a private key in PEM'],
])('the options %j are refused', (options, words) => {
  const ocmServers = [server(A, 'provisioned', 'introspected')];
  const good = { publicUrl: B, ocmServers, store: new Map(), signingKey: generateSigningKey() };
  const refusal = expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(words) });
  expect(() => createProtocolServer({ ...good, ...options })).toThrow(refusal);
});
