import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { parseNetwork } from '../../src/net/index.js';
import { client, STRICT, serve } from './loopback.js';
import { problem } from './outcome.js';

const LIMIT = 256 * 1024;
const get = (url, rest = {}) => ({ method: 'GET', url: new URL(url), ...rest });
const redirectTo =
  (location, status = 302) =>
  (_, response) =>
    response.writeHead(status, { location }).end();
const movedOnce = (request, response) =>
  request.url === '/new' ? response.end('moved') : redirectTo('/new')(request, response);

test('a call goes out as given, and an answer of any status comes back', async () => {
  const peer = await serve((_, response) => response.writeHead(418, { 'x-peer': 'yes' }).end('no'));
  const call = { method: 'POST', headers: { 'content-length': '2', signature: 's' }, body: Buffer.from('{}') };
  const answer = await client().request(get(`${peer.origin}/ocm/shares?a=1#part`, call));
  expect(answer).toMatchObject({ status: 418, headers: { 'x-peer': 'yes' }, body: Buffer.from('no') });
  expect(peer.requests).toMatchObject([{ method: 'POST', url: '/ocm/shares?a=1', headers: call.headers, body: '{}' }]);
});

test('only a peer on loopback in a trial set-up has an http base URL', () => {
  expect(client().baseUrl('localhost:8080/files')).toBe('http://localhost:8080/files');
  expect(client({ policy: STRICT }).baseUrl('localhost:8080')).toBe('https://localhost:8080');
});

describe('the guard', () => {
  test.each(['http', 'https'])('outside a trial, %s to loopback opens no connection', async (scheme) => {
    const peer = await serve();
    const call = client({ policy: STRICT }).request(get(`${scheme}://127.0.0.1:${peer.port}`));
    await expect(call).rejects.toEqual(problem('blocked'));
    expect(peer.sockets).toHaveLength(0);
  });

  test('a name that resolves to loopback is stopped when connecting', async () => {
    const peer = await serve();
    const call = client({ policy: STRICT }).request(get(`https://peer.test:${peer.port}`));
    await expect(call).rejects.toEqual(problem('blocked', 'peer.test is not on a public address'));
    expect(peer.sockets).toHaveLength(0);
  });

  test('in a listed network, the connection goes to the address that was checked', async () => {
    const peer = await serve();
    const resolve = vi.fn(async () => [{ address: '127.0.0.1', family: 4 }]);
    const http = client({ policy: { privateNetworks: [parseNetwork('127.0.0.1/32')] }, resolve });
    const failure = await http.request(get(`https://peer.test:${peer.port}`)).catch((error) => error);
    expect(failure).toEqual(problem('unreachable', 'does not speak TLS'));
    expect(failure.facts.mayHaveArrived).toBe(false);
    expect(resolve.mock.calls).toEqual([['peer.test']]);
    expect(peer.sockets).toHaveLength(1);
  });

  test('a name that does not resolve is named as such', async () => {
    const resolve = () => Promise.reject(Object.assign(new Error('no such name'), { code: 'ENOTFOUND' }));
    const peer = await serve();
    const call = client({ resolve }).request(get(`https://peer.test:${peer.port}`));
    await expect(call).rejects.toEqual(problem('unreachable', 'not in DNS'));
  });

  test("an operator's URL may be private and plain, and may redirect within its origin", async () => {
    const paired = await serve(movedOnce);
    const answer = await client({ policy: STRICT }).request(get(paired.origin, { trusted: true }));
    expect(answer.body.toString()).toBe('moved');
  });

  test('that trust does not follow a redirect to another origin', async () => {
    const other = await serve();
    const paired = await serve(redirectTo(other.origin));
    const call = client({ policy: STRICT }).request(get(paired.origin, { trusted: true }));
    await expect(call).rejects.toEqual(problem('blocked'));
    expect(other.sockets).toHaveLength(0);
  });

  test('a redirect to a name is checked when connecting', async () => {
    const other = await serve();
    const paired = await serve(redirectTo(`https://peer.test:${other.port}`));
    const call = client({ policy: STRICT }).request(get(paired.origin, { trusted: true }));
    await expect(call).rejects.toEqual(problem('blocked', 'peer.test'));
    expect(other.sockets).toHaveLength(0);
  });
});

describe('redirects', () => {
  test.each([301, 302, 303, 307, 308])('a GET follows a %i, and a POST does not', async (status) => {
    const target = await serve();
    const peer = await serve(redirectTo(`${target.origin}/new`, status));
    const http = client();
    expect((await http.request(get(peer.origin, { method: 'POST', body: Buffer.from('{}') }))).status).toBe(status);
    expect(target.requests).toHaveLength(0);
    const answer = await http.request(get(peer.origin));
    expect([answer.status, answer.url.href]).toEqual([200, `${target.origin}/new`]);
  });

  test('three are followed, and no more', async () => {
    const peer = await serve(redirectTo('/again'));
    await expect(client().request(get(peer.origin))).rejects.toEqual(problem('unreachable', 'more than 3 times'));
    expect(peer.requests).toHaveLength(4);
  });

  test.each(['ftp://', 'http://user:password@'])('one to %s is refused', async (start) => {
    const target = await serve();
    const peer = await serve(redirectTo(`${start}127.0.0.1:${target.port}`));
    await expect(client().request(get(peer.origin))).rejects.toEqual(problem('blocked', 'not a web address'));
    expect(target.sockets).toHaveLength(0);
  });

  test('credentials stay with their origin, and do not return once the call has left it', async () => {
    const other = await serve((request, response) => redirectTo(`${peer.origin}/back`)(request, response));
    const next = { '/': '/new', '/new': other.origin };
    const peer = await serve((request, response) =>
      next[request.url] ? redirectTo(next[request.url])(request, response) : response.end(),
    );
    await client().request(get(peer.origin, { headers: { authorization: 'Bearer hush' } }));
    const credentials = ({ requests }) => requests.map(({ headers }) => headers.authorization);
    expect(credentials(other)).toEqual([undefined]);
    expect(credentials(peer)).toEqual(['Bearer hush', 'Bearer hush', undefined]);
  });
});

describe('limits', () => {
  test('an answer of 256 KiB is read', async () => {
    const peer = await serve((_, response) => response.end(Buffer.alloc(LIMIT)));
    expect((await client().request(get(peer.origin))).body.length).toBe(LIMIT);
  });

  test('one byte more is refused without waiting for the end, and the connection is dropped', async () => {
    let dropped: unknown;
    const peer = await serve((_, response) => {
      dropped = once(response, 'close');
      response.write(Buffer.alloc(LIMIT + 1));
    });
    await expect(client().request(get(peer.origin))).rejects.toEqual(problem('unreachable', 'larger than 256 KiB'));
    await dropped;
  });

  test.each([
    ['never answers', () => {}],
    ['never ends its body', (_, response) => response.write('{')],
  ])('a server that %s runs into the time limit, and may have got the call', async (_, answer) => {
    const peer = await serve(answer);
    const failure = await client({ timeoutMs: 100 })
      .request(get(peer.origin))
      .catch((error) => error);
    expect(failure).toEqual(problem('unreachable', 'no complete answer within 0.1 s'));
    expect(failure.facts.mayHaveArrived).toBe(true);
  });

  test('the time limit covers looking up the name', async () => {
    const peer = await serve();
    const http = client({ timeoutMs: 20, resolve: () => new Promise(() => {}) });
    await expect(http.request(get(`https://peer.test:${peer.port}`))).rejects.toEqual(problem('unreachable', 'within'));
  });

  test('a connection that breaks may have carried the call', async () => {
    const peer = await serve((request) => request.socket.destroy());
    await expect(client().request(get(peer.origin))).rejects.toMatchObject({
      code: 'unreachable',
      facts: { mayHaveArrived: true },
    });
  });

  test('closing the client fails the calls that are under way', async () => {
    const http = client();
    const peer = await serve(() => http.close());
    await expect(http.request(get(peer.origin))).rejects.toEqual(problem('unreachable', 'stopping'));
  });
});

describe('a proxy', () => {
  /** Notes each tunnel that it is asked for, and opens none. */
  async function refusingProxy() {
    const proxy = await serve();
    const tunnels = [];
    proxy.server.on('connect', (request, socket) => {
      tunnels.push(request.url);
      socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    });
    return { ...proxy, tunnels };
  }

  test('carries calls to peers', async () => {
    const [proxy, peer] = await Promise.all([refusingProxy(), serve()]);
    const call = client({ httpsProxy: proxy.origin }).request(get(`https://peer.test:${peer.port}`));
    await expect(call).rejects.toEqual(problem('unreachable', '403'));
    expect(proxy.tunnels).toEqual([`peer.test:${peer.port}`]);
    expect(peer.sockets).toHaveLength(0);
  });

  test('is passed by for names in NO_PROXY, and for loopback', async () => {
    const [proxy, peer] = await Promise.all([refusingProxy(), serve()]);
    const http = client({ httpsProxy: proxy.origin, noProxy: 'other.test,peer.test' });
    await expect(http.request(get(`https://peer.test:${peer.port}`))).rejects.toEqual(problem('unreachable', 'TLS'));
    expect((await http.request(get(peer.origin))).status).toBe(200);
    expect(proxy.sockets).toHaveLength(0);
  });

  test('is no way around the guard', async () => {
    const [proxy, peer] = await Promise.all([refusingProxy(), serve()]);
    const call = client({ policy: STRICT, httpsProxy: proxy.origin }).request(get(`https://peer.test:${peer.port}`));
    await expect(call).rejects.toEqual(problem('blocked'));
    expect(proxy.sockets).toHaveLength(0);
  });
});
