import { expect, test } from 'vitest';
import { fetchDiscovery, fetchKeySet } from '../../src/net/index.js';
import { jwkOf } from '../support/stand-in-signer.js';
import { client, serve } from './loopback.js';
import { problem } from './outcome.js';

const DOCUMENT = [200, '{"endPoint":"/ocm"}'];
const MISSING = [404, ''];

function serveDiscovery(wellKnown, old) {
  return serve((request, response) => {
    const [status, body] = request.url === '/.well-known/ocm' ? wellKnown : old;
    response.writeHead(status).end(body);
  });
}

test.each([
  [DOCUMENT, ['/.well-known/ocm']],
  [MISSING, ['/.well-known/ocm', '/ocm-provider']],
  [
    [200, '<html>'],
    ['/.well-known/ocm', '/ocm-provider'],
  ],
])('discovery that first meets %j asks for %j', async (wellKnown, paths) => {
  const peer = await serveDiscovery(wellKnown, DOCUMENT);
  expect((await fetchDiscovery(client(), peer.origin)).endPoint).toBe(`${peer.origin}/ocm`);
  expect(peer.requests.map(({ url }) => url)).toEqual(paths);
});

test.each([
  [MISSING, MISSING, 'refused'],
  [[200, '{"enabled":false}'], MISSING, 'refused'],
  [MISSING, [503, ''], 'unreachable'],
  [[200, '<html>maintenance'], MISSING, 'unreachable'],
])('discovery that meets %j and %j is %s', async (wellKnown, old, code) => {
  const peer = await serveDiscovery(wellKnown, old);
  await expect(fetchDiscovery(client(), peer.origin)).rejects.toEqual(problem(code));
});

async function keySetFrom(status, body) {
  const peer = await serve((_, response) => response.writeHead(status).end(body));
  return fetchKeySet(client(), peer.origin);
}

test('a key set is fetched', async () => {
  expect((await keySetFrom(200, JSON.stringify({ keys: [jwkOf()] }))).keys).toMatchObject([{ id: 'k1' }]);
});

test('a server without a key set is told from one that is down', async () => {
  expect(await keySetFrom(404, '')).toBeUndefined();
  expect(await keySetFrom(200, '<html>')).toBeUndefined();
  await expect(keySetFrom(503, '')).rejects.toEqual(problem('unreachable', '503'));
});
