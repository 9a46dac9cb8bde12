import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseNetwork, propfindRequest, sendDav } from '../../src/net/index.js';
import { client, STRICT, serve } from './loopback.js';
import { problem } from './outcome.js';

const AUTHORIZATION = 'Bearer hush';
const redirect = (status, location) => (_request, response) => response.writeHead(status, { location }).end();
const send = (url, request = { method: 'GET' }, http = client(), trusted = false) =>
  sendDav(http, { url: new URL(url), authorization: AUTHORIZATION, trusted }, request);

test('a request names us', async () => {
  const { origin, requests } = await serve();
  await send(origin);
  expect(requests[0].headers).toMatchObject({ 'user-agent': 'ocm-frontdoor', authorization: AUTHORIZATION });
});

describe('a download', () => {
  test.each([301, 302, 303, 307, 308])(
    'follows a %i to another origin, with its range but not its credential',
    async (status) => {
      const pool = await serve();
      const door = await serve(redirect(status, `${pool.origin}/a.txt?ticket=1`));
      const { body } = await send(`${door.origin}/a.txt`, { method: 'GET', headers: { range: 'bytes=1-' } });
      expect(await text(body)).toBe('hello');
      expect(pool.requests).toMatchObject([{ url: '/a.txt?ticket=1', headers: { range: 'bytes=1-' } }]);
      expect(pool.requests[0].headers).not.toHaveProperty('authorization');
    },
  );

  test('keeps its credential on its own origin, but not after it has been elsewhere', async () => {
    const next = {};
    const answer = (request, response) =>
      next[request.url] ? redirect(302, next[request.url])(request, response) : response.end();
    const [own, other] = await Promise.all([serve(answer), serve(answer)]);
    Object.assign(next, { '/1': '2', '/2': `${other.origin}/3`, '/3': `${own.origin}/4` });
    await send(`${own.origin}/1`);
    expect(own.requests.map(({ headers }) => headers.authorization)).toEqual([AUTHORIZATION, AUTHORIZATION, undefined]);
  });

  test.each([
    ['an address', (port) => `https://127.0.0.1:${port}/`, 'not on a public address'],
    ['a name', (port) => `https://inner.test:${port}/`, 'not on a public address'],
    ['plain HTTP', (port) => `http://inner.test:${port}/`, 'not HTTPS'],
  ])('is not redirected past the SSRF guard by %s', async (_name, location, words) => {
    const inner = await serve();
    const door = await serve(redirect(302, location(inner.port)));
    await expect(send(door.origin, undefined, client({ policy: STRICT }), true)).rejects.toEqual(
      problem('blocked', words),
    );
    expect(inner.sockets).toHaveLength(0);
  });

  test('gives up on a loop', async () => {
    const { origin } = await serve(redirect(302, '/again'));
    await expect(send(origin)).rejects.toEqual(problem('unreachable', 'redirects more than 5 times'));
  });
});

test('an upload follows a 307 with its whole body, and no 302', async () => {
  const pool = await serve((_request, response) => response.writeHead(201).end());
  const upload = { method: 'PUT', headers: { 'content-length': '4' }, body: () => Readable.from(['da', 'ta']) };
  for (const [status, outcome] of [
    [307, 201],
    [302, 302],
  ])
    expect((await send((await serve(redirect(status, pool.origin))).origin, upload)).status).toBe(outcome);
  expect(pool.requests).toMatchObject([{ method: 'PUT', body: 'data' }]);
  expect(pool.requests[0].headers).not.toHaveProperty('authorization');
});

describe('a PROPFIND', () => {
  test.each(['/dav/a%20b/', 'http://inner.test:8080/srv/a b/'])(
    'adds the slash that a redirect to %s asks for',
    async (to) => {
      const { origin, requests } = await serve((request, response) =>
        request.url.endsWith('/') ? response.writeHead(207).end() : redirect(301, to)(request, response),
      );
      const { status, url } = await send(`${origin}/dav/a%20b`, propfindRequest('1'));
      expect([status, url.href]).toEqual([207, `${origin}/dav/a%20b/`]);
      expect(requests[1]).toMatchObject({
        method: 'PROPFIND',
        body: requests[0].body,
        headers: { depth: '1', authorization: AUTHORIZATION },
      });
    },
  );

  test('does not leave its origin', async () => {
    const other = await serve();
    const { origin } = await serve(redirect(307, `${other.origin}/dav/x`));
    expect([(await send(`${origin}/dav/x`, propfindRequest('0'))).status, other.sockets]).toEqual([307, []]);
  });
});

/**
 * A server whose next handshake takes a second. Its thread is blocked and its accept queue is full, so the kernel drops
 * the first SYN. `release` unblocks it.
 */
async function slowToConnect() {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(
    `const { parentPort, workerData } = require('node:worker_threads');
    const server = require('node:http').createServer((_, response) => response.end('hello'));
    server.listen({ host: '127.0.0.1', port: 0, backlog: 1 }, () => {
      parentPort.postMessage(server.address().port);
      Atomics.wait(workerData, 0, 0, 10_000);
    });`,
    { eval: true, workerData: gate },
  );
  const [port] = await once(worker, 'message');
  const queued = [1, 2].map(() => connect(port, '127.0.0.1').on('error', () => {}));
  onTestFinished(() => worker.terminate());
  await Promise.all(queued.map((socket) => once(socket, 'connect')));
  const release = () => {
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
  };
  return { port, release };
}

test('a host with a slow handshake is reached although its IPv6 address is dead', async () => {
  const { port, release } = await slowToConnect();
  const resolve = async () => {
    setTimeout(release, 100);
    return [
      { address: '127.0.0.1', family: 4 },
      { address: '::1', family: 6 },
    ];
  };
  const policy = { privateNetworks: ['127.0.0.1/32', '::1/128'].map(parseNetwork) };
  // The server has no TLS, so this very complaint shows that the connection was made.
  await expect(send(`https://distant.test:${port}/`, undefined, client({ resolve, policy }))).rejects.toEqual(
    problem('unreachable', 'does not speak TLS'),
  );
});
