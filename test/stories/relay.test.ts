import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { rewriteHrefs } from '../../src/relay/hrefs.js';
import { sendingScene } from '../support/scenes.js';

/** A share whose WebDAV side is a bare server under /store, with `answer` as its handler. */
async function relayed(
  answer = (_request, response) => response.end('content'),
  { mode = 'provisioned', codeFlow = true, ...options } = {},
) {
  const scene = await sendingScene({ peer: { codeFlow }, ...options });
  const { door, peer, storage } = scene;
  const seen = [];
  const dav = createServer((incoming, outgoing) => {
    seen.push(incoming);
    answer(incoming, outgoing);
  });
  await once(dav.listen(0, '127.0.0.1'), 'listening');
  const stopDav = () => new Promise((resolve) => dav.close(resolve).closeAllConnections());
  onTestFinished(stopDav);
  const store = `http://127.0.0.1:${dav.address().port}/store`;
  await door.ok(
    'PUT',
    '/pairings/files',
    storage.pairing({ protocols: { webdav: { uri: store } }, modes: [mode], domain: storage.server }),
  );
  const made = await scene.share({ permissions: ['read', 'write'] });
  const credential = codeFlow ? (await peer.exchange(door, made.secret)).body.access_token : made.secret;
  const open = (method, path, headers = {}) =>
    request(door.url, { method, path, agent: false, headers: { authorization: `Bearer ${credential}`, ...headers } });
  const call = async (method, path, headers, body) => {
    const [response] = await once(open(method, path, headers).end(body), 'response');
    return { status: response.statusCode, headers: response.headers, text: await text(response) };
  };
  return { ...scene, ...made, store, seen, stopDav, credential, open, call, root: `/dav/${made.providerId}` };
}

const basic = (user) => ({ authorization: `Basic ${Buffer.from(user).toString('base64')}` });

describe('finding the share', () => {
  test.each(['provisioned', 'self-contained', 'introspected'])(
    'a token opens a %s share until the very moment it ends',
    async (mode) => {
      const { door, call, root, path, secret, seen } = await relayed(undefined, { mode });
      expect(await call('GET', `${root}/a.txt`)).toMatchObject({ status: 200, text: 'content' });
      expect((await call('GET', root, { authorization: `Bearer ${secret}` })).status).toBe(401);
      await door.ok('PATCH', path, { permissions: ['read'] });
      for (const method of ['PUT', 'DELETE', 'MKCOL', 'COPY', 'MOVE', 'PROPPATCH', 'LOCK', 'POST', 'PATCH']) {
        expect([method, (await call(method, `${root}/a.txt`)).status]).toEqual([method, 403]);
      }
      await door.ok('DELETE', path);
      expect(await call('GET', `${root}/a.txt`)).toMatchObject({
        status: 401,
        headers: { 'www-authenticate': expect.stringContaining('Basic') },
      });
      expect(seen).toHaveLength(1);
    },
  );

  test.each([
    ['is revoked', ({ door, path }) => door.ok('DELETE', path)],
    ['turns read-only', ({ door, path }) => door.ok('PATCH', path, { permissions: ['read'] })],
    ['has its peer denied', ({ door }) => door.ok('PUT', '/peers/localhost', { trust: 'deny' })],
  ])('an upload under way is cut off when a share without a back channel %s', async (_, end) => {
    const scene = await relayed((incoming) => incoming.resume(), { mode: 'self-contained' });
    const upload = scene.open('PUT', `${scene.root}/a`, { 'content-length': 10 });
    const failure = once(upload, 'error');
    upload.write('half');
    await expect.poll(() => scene.seen).toHaveLength(1);
    await end(scene);
    await failure;
    await expect.poll(() => scene.seen[0].destroyed && !scene.seen[0].complete).toBe(true);
  });

  test("a recipient's refused writes do not count against its address", async () => {
    const { door, call, root, path } = await relayed(undefined, { env: { OCM_RATE_LIMIT: 'on' } });
    await door.ok('PATCH', path, { permissions: ['read'] });
    const statuses = new Set();
    for (let round = 0; round < 30; round += 1) {
      const answers = await Promise.all(Array.from({ length: 10 }, () => call('DELETE', `${root}/a`)));
      for (const { status } of answers) statuses.add(status);
    }
    expect([...statuses, (await call('GET', root, basic('guess:'))).status]).toEqual([403, 401]);
  });

  test('a legacy secret works as Bearer and as Basic user name, at the bare prefix too, until its peer is denied', async () => {
    const { door, call, root, secret, seen, providerId } = await relayed(undefined, {
      mode: 'introspected',
      codeFlow: false,
    });
    await call('GET', `${root}/a`);
    await call('GET', '/dav/b%20c/?x=1', basic(`${secret}:`));
    await call('GET', '/dav', basic(`${secret}:::`));
    expect(seen.map(({ url }) => url)).toEqual(['/a', '/b%20c/?x=1', ''].map((rest) => `/store/${providerId}${rest}`));
    expect(new Set(seen.map(({ headers }) => headers.authorization))).toEqual(new Set([`Bearer ${secret}`]));
    for (const headers of [{ authorization: '' }, basic(`:${secret}`), basic('\0:')])
      expect((await call('GET', root, headers)).status).toBe(401);
    await door.ok('PUT', '/peers/localhost', { trust: 'deny' });
    expect((await call('GET', root)).status).toBe(401);
  });

  test("Nextcloud's fallback prefix leads to the share too, and its hrefs stay under that prefix", async () => {
    const { door, call, secret, seen, store, providerId } = await relayed(
      ({ url }, outgoing) => outgoing.writeHead(207).end(`<href>${url}</href>`),
      { mode: 'introspected', codeFlow: false },
    );
    const [prefix, login] = ['/public.php/webdav', basic(`${secret}:`)];
    for (const [path, href] of [
      ['', '/'],
      ['/', '/'],
      ['/a%20b', '/a%20b'],
    ]) {
      expect((await call('PROPFIND', prefix + path, login)).text).toBe(`<href>${prefix}${href}</href>`);
    }
    await call('MOVE', `${prefix}/a`, { ...login, destination: `${door.origin}${prefix}/b` });
    expect(seen.at(-1)).toMatchObject({
      url: `/store/${providerId}/a`,
      headers: { destination: `${store}/${providerId}/b` },
    });
    expect((await call('GET', `${prefix}/a`, basic('guess:'))).status).toBe(401);
  });

  test('no path or Destination leads out of the share', async () => {
    const { door, call, root, seen } = await relayed();
    for (const way of ['/a/../b', '/a/%2e%2E/b', '/..%2fx', '/..%5cx', '/..;/x', '/a%00', '/a/#b']) {
      expect([way, (await call('GET', root + way)).status]).toEqual([way, 400]);
      expect([way, (await call('MOVE', `${root}/a`, { destination: door.origin + root + way })).status]).toEqual([
        way,
        400,
      ]);
    }
    for (const destination of [`https://other.example.org${root}/b`, '/dav/another/b', '/store/b', 'b']) {
      expect([destination, (await call('COPY', `${root}/a`, { destination })).status]).toEqual([destination, 403]);
    }
    expect(seen).toEqual([]);
  });

  test('requests go to the uri that the Protocol Server allocated, which the peer never sees', async () => {
    const { door, peer, storage, store, share, call, seen } = await relayed();
    storage.routes['POST /ip/shares'] = () => [201, { protocol: { webdav: { uri: `${store}/own/7/` } } }];
    const { providerId, secret } = await share();
    const authorization = `Bearer ${(await peer.exchange(door, secret)).body.access_token}`;
    await call('GET', `/dav/${providerId}/a`, { authorization });
    expect([seen[0].url, peer.bodies('/ocm/shares')[1].protocol.webdav.uri]).toEqual([
      '/store/own/7/a',
      `${door.origin}/dav/${providerId}`,
    ]);
  });
});

describe('passing on', () => {
  test('methods, conditions and statuses pass; cookies do not; and nothing can run', async () => {
    const { call, root, seen } = await relayed((incoming, outgoing) => {
      const headers = {
        etag: '"e1"',
        'content-type': 'text/html',
        'set-cookie': 'a=b',
        'content-security-policy': 'script-src *',
        'content-length': 2,
      };
      outgoing.writeHead(Number(incoming.headers['x-status']), headers).end('hi');
    });
    const conditions = { range: 'bytes=1-2', 'if-match': '"e0"', depth: '1' };
    for (const [method, status] of [
      ['GET', 206],
      ['HEAD', 200],
      ['MKCOL', 201],
      ['PUT', 507],
      ['DELETE', 412],
      ['REPORT', 501],
      ['GET', 304],
    ]) {
      const { headers, ...answer } = await call(method, `${root}/a`, {
        ...conditions,
        cookie: 'login=1',
        'x-http-method-override': 'DELETE',
        'x-status': status,
      });
      expect(answer).toEqual({ status, text: method === 'HEAD' || status === 304 ? '' : 'hi' });
      expect(headers).toMatchObject({
        etag: '"e1"',
        'content-length': '2',
        'content-security-policy': "sandbox; default-src 'none'",
        'x-content-type-options': 'nosniff',
      });
      expect(headers).not.toHaveProperty('set-cookie');
      expect(seen.at(-1)).toMatchObject({ method, headers: conditions });
      expect(Object.keys(seen.at(-1).headers).filter((name) => /cookie|override|transfer/.test(name))).toEqual([]);
    }
  });

  test('hrefs, Destination, If and Location are right on each side', async () => {
    const listing = (...hrefs) =>
      `<D:multistatus xmlns:D="DAV:">${hrefs.map((href) => `<D:href>${href}</D:href>`).join('')}</D:multistatus>`;
    let upstream = '';
    const answer = (incoming, outgoing) => {
      const { pathname } = new URL(upstream);
      outgoing.writeHead(incoming.method === 'GET' ? 200 : 207, {
        'content-type': 'application/xml',
        location: `${upstream}/b`,
      });
      outgoing.end(listing(pathname, `${upstream}/%C3%A5%20&amp;.txt`, `${pathname}/ö/`, 'urn:uuid:1'));
    };
    const { door, call, root, seen, store, providerId } = await relayed(answer);
    upstream = `${store}/${providerId}`;
    expect((await call('PROPFIND', root)).text).toBe(
      listing(root, `${root}/%C3%A5%20&amp;.txt`, `${root}/ö/`, 'urn:uuid:1'),
    );
    expect((await call('PROPFIND', '/dav/')).text).toBe(
      listing('/dav/', '/dav/%C3%A5%20&amp;.txt', '/dav/ö/', 'urn:uuid:1'),
    );
    expect((await call('GET', '/dav/file.xml')).text).toContain(`${upstream}/`);

    const moved = await call('MOVE', '/dav/a', {
      destination: `${door.origin}/dav/b%25`,
      if: `<${door.origin}/dav/a> (<urn:uuid:1>)`,
    });
    expect(seen.at(-1).headers).toMatchObject({
      destination: `${upstream}/b%25`,
      if: `<${upstream}/a> (<urn:uuid:1>)`,
    });
    expect(moved.headers.location).toBe(`${door.origin}/dav/b`);
  });

  test('hrefs are rewritten wherever the chunks end', async () => {
    const xml = (base) =>
      Buffer.from(`<a><href xmlns="DAV:"> ${base}/å </href><x:href><![CDATA[${base}/b]]></x:href><c>/up/ü</c></a>`);
    const cuts = fc.uniqueArray(fc.nat(xml('/up').length));
    const property = fc.asyncProperty(cuts, async (places) => {
      const chunks = [0, ...places.sort((a, b) => a - b)].map((start, i, all) =>
        xml('/up').subarray(start, all[i + 1]),
      );
      expect(await text(Readable.from(chunks).pipe(rewriteHrefs((href) => href.replace('/up', '/dav'))))).toBe(
        xml('/dav').toString(),
      );
    });
    await fc.assert(property, { seed: 7, numRuns: 300 });
  });

  test('both bodies stream, and a client that leaves is noticed behind the relay', async () => {
    const { open, root, seen } = await relayed((incoming, outgoing) =>
      incoming.pipe(outgoing.writeHead(200, { 'content-type': 'text/plain' })),
    );
    const upload = open('PUT', `${root}/big`).on('error', () => {});
    upload.write('first');
    const [response] = await once(upload, 'response');
    expect(String(await once(response, 'data'))).toBe('first');
    upload.destroy();
    await expect.poll(() => seen[0].destroyed && !seen[0].complete).toBe(true);
  });

  test('an upload that is refused early is not left hanging', async () => {
    const { open, root } = await relayed((incoming, outgoing) => {
      incoming.resume();
      outgoing.writeHead(507).end('full');
    });
    const upload = open('PUT', `${root}/big`, { connection: 'keep-alive' }).on('error', () => {});
    upload.write('first');
    const [response] = await once(upload, 'response');
    // More than the system's buffers hold. The relay may take it or hang up, but must do one of the two.
    await new Promise((resolve) => upload.on('close', resolve).end(Buffer.alloc(2 ** 25), resolve));
    expect(response.statusCode).toBe(507);
  });

  test('a download that breaks off does not look complete', async () => {
    const { open, root, seen } = await relayed((_incoming, outgoing) => outgoing.write('half'));
    const [response] = await once(open('GET', `${root}/big`).end(), 'response');
    seen[0].destroy();
    await expect(text(response)).rejects.toThrow('aborted');
  });

  test('storage that is silent or down gives 504 or 502, without saying where it is', async () => {
    const { call, root, stopDav, store } = await relayed(() => {}, { env: { OCM_RELAY_IDLE_SECONDS: '1' } });
    expect((await call('GET', root)).status).toBe(504);
    await stopDav();
    for (const answer of [await call('GET', root), await call('PUT', `${root}/a`, {}, 'body')]) {
      expect([answer.status, answer.text.includes(new URL(store).host)]).toEqual([502, false]);
    }
  });
});
