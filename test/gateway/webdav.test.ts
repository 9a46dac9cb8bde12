import { once } from 'node:events';
import { chmod, mkdtemp, readdir, rename, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { davClient, gatewayScene, readTree } from '../support/gateway.js';

const lockBody = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const setColour = (value) =>
  `<propertyupdate xmlns="DAV:"><set><prop><colour xmlns="urn:x">${value}</colour></prop></set></propertyupdate>`;

/** Starts a PUT of ten bytes, and returns when the gateway is writing the first four. */
async function halfUpload({ dataDir }, dav, path, headers = {}) {
  const upload = dav.open('PUT', path, { 'content-length': 10, ...headers }).on('error', () => {});
  upload.write('half');
  const drafts = () => readTree(join(dataDir, 'uploads')).then(Object.values, () => ['changing']);
  await expect.poll(drafts).toContain('half');
  return { upload, clearedUp: () => expect.poll(drafts).toEqual([]) };
}

test('any ordinary name survives upload, listing, move and download', async () => {
  const { root, share } = await gatewayScene({ 'plans/': '' });
  const dav = await share();
  const names = [
    ...['a b', ' edges ', '100%', '%41', 'a+b', 'a#b?c=d', 'a&b<c>"d\'', 'back\\slash', 'semi;colon:', '[x] (1) {y}'],
    ...[
      '.hidden',
      '...',
      'dot.',
      '-rf',
      '*',
      'åäö',
      'a\u030a',
      '日本語',
      '😀',
      'line\nbreak',
      '__proto__',
      'dav',
      'file',
    ],
    ...['x.nephelemeta', 'n'.repeat(255), dav.providerId],
  ];
  for (const name of names) {
    const path = `/${encodeURIComponent(name)}`;
    const statuses = [
      await dav.status('MKCOL', path),
      await dav.put(`${path}/draft`, name),
      await dav.status('MOVE', `${path}/draft`, { destination: dav.base + path + path }),
    ];
    expect([name, statuses]).toEqual([name, [201, 201, 201]]);
    const hrefs = Object.keys(await dav.list(path));
    expect(hrefs.map(decodeURIComponent)).toEqual([`${dav.base}/${name}/`, `${dav.base}/${name}/${name}`]);
    expect((await dav.call('GET', path + path)).text).toBe(name);
  }
  expect((await readdir(join(root, 'plans'))).sort()).toEqual(names.sort());
  expect(await dav.put(`/${'n'.repeat(256)}`, 'too long')).toBe(400);
});

test('a single file is at the root and under its own name, and nothing else is', async () => {
  const { root, share } = await gatewayScene({ 'plans/a.txt': 'first', 'plans/b.txt': 'private' });
  const dav = await share({ resource: 'plans/a.txt', resourceType: 'file', name: 'Notes.txt' });
  for (const path of ['', '/', '/a.txt', '/Notes.txt']) {
    expect(await dav.list(path)).toEqual({ [dav.base + path]: expect.objectContaining({ resourcetype: '' }) });
    expect(await dav.put(path, `by ${path}`)).toBe(204);
    expect((await dav.call('GET', path)).text).toBe(`by ${path}`);
  }
  expect([await dav.status('GET', '/b.txt'), await dav.put('/c.txt', 'new'), await dav.put('/file', 'new')]).toEqual([
    404, 404, 404,
  ]);
  expect([await dav.status('DELETE'), await dav.status('MOVE', '', { destination: `${dav.base}/b.txt` })]).toEqual([
    403, 403,
  ]);
  expect(await readTree(join(root, 'plans'))).toEqual({ 'a.txt': 'by /Notes.txt', 'b.txt': 'private' });
});

test('ranges and conditions are honoured, and content cannot run', async () => {
  const dav = await (await gatewayScene({ 'plans/a.html': '0123456789', 'plans/empty': '' })).share();
  const get = (headers) => dav.call('GET', '/a.html', headers);
  const { headers } = await get();
  expect(headers).toMatchObject({
    'content-security-policy': expect.stringContaining('sandbox'),
    'x-content-type-options': 'nosniff',
  });
  expect((await dav.properties('/a.html')).getetag).toBe(headers.etag);
  for (const [sent, status, text] of [
    [{ range: 'bytes=2-4' }, 206, '234'],
    [{ range: 'bytes=-3' }, 206, '789'],
    [{ range: 'bytes=8-99', 'if-range': headers.etag }, 206, '89'],
    [{ range: 'bytes=8-', 'if-range': '"older"' }, 200, '0123456789'],
    [{ range: 'bytes=10-' }, 416],
    [{ 'if-none-match': headers.etag }, 304, ''],
    [{ 'if-none-match': `"other", W/${headers.etag}` }, 304, ''],
    [{ 'if-none-match': '*' }, 304, ''],
    [{ 'if-modified-since': headers['last-modified'] }, 304, ''],
    [{ 'if-modified-since': headers['last-modified'], 'if-none-match': '"older"' }, 200],
    [{ 'if-modified-since': 'no date' }, 200],
    [{ 'if-unmodified-since': headers['last-modified'] }, 200],
    [{ 'if-unmodified-since': new Date(0).toUTCString() }, 412],
    [{ 'if-match': '"older"' }, 412],
  ]) {
    expect(await get(sent), JSON.stringify(sent)).toMatchObject({ status, ...(text !== undefined && { text }) });
  }
  expect(await dav.call('GET', '/empty')).toMatchObject({ status: 200, text: '' });
  for (const [path, condition, status] of [
    ['/a.html', { 'if-none-match': '*' }, 412],
    ['/a.html', { 'if-none-match': headers.etag }, 412],
    ['/a.html', { 'if-match': '"older"' }, 412],
    ['/a.html', { 'if-match': headers.etag }, 204],
    ['/new', { 'if-match': '*' }, 412],
    ['/new', { 'if-none-match': '*' }, 201],
  ]) {
    expect(await dav.put(path, 'changed', condition), JSON.stringify(condition)).toBe(status);
  }
});

test('bad requests get a 4xx and change nothing', async () => {
  const { root, share } = await gatewayScene({ 'plans/a.txt': 'first', 'plans/sub/b.txt': 'second' });
  const [dav, before] = [await share(), await readTree(root)];
  const to = (path, more) => ({ destination: dav.base + path, ...more });
  for (const [status, ...request] of [
    [400, 'PROPFIND', '/', {}, '<propfind'],
    [400, 'PROPFIND', '/', { depth: '2' }],
    [403, 'PROPFIND', '/', { depth: 'infinity' }],
    [413, 'PROPFIND', '/', {}, ' '.repeat(300_000)],
    [400, 'PROPPATCH', '/a.txt', {}, '<other/>'],
    [413, 'PROPFIND', '/', {}, `<propfind xmlns="DAV:"><prop><a xmlns="${'u'.repeat(257)}"/></prop></propfind>`],
    [413, 'PROPPATCH', '/a.txt', {}, setColour('<b/>'.repeat(4096))],
    [413, 'PROPPATCH', '/a.txt', {}, setColour('red').replace('<set', `<set xml:lang="${'x'.repeat(257)}"`)],
    [400, 'PROPPATCH', '/a.txt'],
    [400, 'LOCK', '/a.txt', {}, '<lockinfo xmlns="DAV:"/>'],
    [400, 'UNLOCK', '/a.txt'],
    [400, 'PUT', '/a.txt', { if: '(<' }, 'x'],
    [400, 'PUT', '/a.txt', { 'content-range': 'bytes 0-0/5' }, 'x'],
    [415, 'PUT', '/a.txt', { 'content-encoding': 'gzip' }, 'x'],
    [405, 'PUT', '/sub', {}, 'x'],
    [409, 'PUT', '/missing/c', {}, 'x'],
    [409, 'MKCOL', '/a.txt/c'],
    [400, 'MOVE', '/a.txt'],
    [412, 'MOVE', '/a.txt', to('/sub/b.txt', { overwrite: 'F' })],
    [403, 'COPY', '/sub', to('/sub/inner')],
    [403, 'MOVE', '/sub/b.txt', to('/sub')],
  ]) {
    expect(await dav.status(...request), JSON.stringify(request).slice(0, 99)).toBe(status);
  }
  expect(await readTree(root)).toEqual(before);
});

describe('an upload', () => {
  test('is out of sight while it runs, and leaves the old file whole when it breaks off', async () => {
    const { root, gateway, share } = await gatewayScene();
    const dav = await share();
    const { upload, clearedUp } = await halfUpload(gateway, dav, '/a.txt');
    expect(await readTree(join(root, 'plans'))).toEqual({ 'a.txt': 'first' });
    upload.destroy();
    await clearedUp();
    expect(await readTree(join(root, 'plans'))).toEqual({ 'a.txt': 'first' });
  });

  test('is not listed either while it waits beside its target, with the data folder on another file system', async ({
    skip,
  }) => {
    const dataDir = await mkdtemp('/dev/shm/frontdoor-test-').catch(() => skip('there is no /dev/shm'));
    onTestFinished(() => rm(dataDir, { recursive: true }));
    const { root, share } = await gatewayScene(undefined, { dataDir });
    skip((await stat(root)).dev === (await stat(dataDir)).dev, '/dev/shm is not another file system');
    const [dav, plans] = [await share(), () => readTree(join(root, 'plans'))];
    const upload = dav.open('PUT', '/a.txt', { 'content-length': 10 });
    upload.write('half');
    await expect.poll(async () => Object.values(await plans())).toEqual(['half', 'first']);
    expect(Object.keys(await dav.list())).toEqual([`${dav.base}/`, `${dav.base}/a.txt`]);
    expect((await once(upload.end('-whole'), 'response'))[0].resume().statusCode).toBe(204);
    expect(await plans()).toEqual({ 'a.txt': 'half-whole' });
  });

  test('keeps the mode of the file that it replaces', async () => {
    const { root, share } = await gatewayScene();
    await chmod(join(root, 'plans/a.txt'), 0o750);
    expect(await (await share()).put('/a.txt', 'second')).toBe(204);
    expect((await stat(join(root, 'plans/a.txt'))).mode & 0o777).toBe(0o750);
  });

  test('with a condition does not overwrite what changed meanwhile', async () => {
    const { root, gateway, share } = await gatewayScene();
    const dav = await share();
    const { upload } = await halfUpload(gateway, dav, '/a.txt', {
      'if-match': (await dav.properties('/a.txt')).getetag,
    });
    await writeFile(join(root, 'plans/a.txt'), 'by the owner');
    expect((await once(upload.end('-whole'), 'response'))[0].resume().statusCode).toBe(412);
    expect(await readTree(join(root, 'plans'))).toEqual({ 'a.txt': 'by the owner' });
  });

  test('does not follow its folder out of the share', async () => {
    const { root, gateway, share } = await gatewayScene({ 'plans/sub/a.txt': 'first' });
    const { upload } = await halfUpload(gateway, await share(), '/sub/a.txt');
    await rename(join(root, 'plans/sub'), join(root, 'private'));
    expect((await once(upload.end('-whole'), 'response'))[0].resume().statusCode).toBe(409);
    expect(await readTree(join(root, 'private'))).toEqual({ 'a.txt': 'first' });
  });

  test('is cut off when the share expires, by its latest record, and outlasts its token', async () => {
    const { clock, gateway, share } = await gatewayScene();
    const expiration = Math.floor(clock() / 1000) + 100;
    const [extended, expiring] = [await share({ expiration }), await share({ expiration })];
    const { upload } = await halfUpload(gateway, extended, '/a.txt');
    const late = expiring.open('PUT', '/b.txt', { 'content-length': 10 });
    const failure = once(late, 'error');
    late.write('late');
    await expect.poll(async () => Object.values(await readTree(join(gateway.dataDir, 'uploads')))).toContain('late');
    await share({ providerId: extended.providerId });
    clock.advance(7200);
    await failure;
    expect((await once(upload.end('-whole'), 'response'))[0].resume().statusCode).toBe(204);
  });

  test('is cut off when the share turns read-only, as a download is when it is revoked', async () => {
    const { root, issuer, gateway, share } = await gatewayScene({ 'plans/a.txt': 'first', 'plans/big': '' });
    await truncate(join(root, 'plans/big'), 2 ** 28);
    const dav = await share();
    const [download] = await once(dav.open('GET', '/big').end(), 'response');
    const { clearedUp } = await halfUpload(gateway, dav, '/a.txt');
    await share({ providerId: dav.providerId, permissions: ['read'] });
    await clearedUp();
    expect([(await dav.call('GET', '/a.txt')).text, download.destroyed]).toEqual(['first', false]);
    await issuer.revoke(gateway, dav.providerId);
    await expect(buffer(download)).rejects.toThrow('aborted');
  });
});

test('properties and locks follow a file, hold for all its shares, and stay out of its folder', async () => {
  const { root, issuer, gateway, share } = await gatewayScene({ 'plans/sub/a.txt': 'first' });
  const [dav, other] = [await share(), await share({ resource: 'plans/sub' })];
  expect(await dav.status('PROPPATCH', '/sub/a.txt', {}, setColour('red &amp; &lt;b&gt;'))).toBe(207);
  expect(await dav.status('MOVE', '/sub/a.txt', { destination: `${dav.base}/sub/b.txt` })).toBe(201);
  expect((await other.properties('/b.txt')).colour).toBe('red & <b>');

  const held = { if: `(${(await dav.call('LOCK', '/sub/b.txt', {}, lockBody)).headers['lock-token']})` };
  expect([
    await other.put('/b.txt', 'x'),
    await other.put('/b.txt', 'x', held),
    await dav.status('DELETE', '/sub'),
  ]).toEqual([423, 423, 423]);
  expect(await dav.put('/sub/b.txt', 'second', held)).toBe(204);
  expect(await readTree(join(root, 'plans'))).toEqual({ 'sub/': '', 'sub/b.txt': 'second' });
  await issuer.revoke(gateway, dav.providerId);
  expect(await other.put('/b.txt', 'third')).toBe(204);
});

test('records, revocations, the key, ETags, properties and locks outlast a restart', async () => {
  const { issuer, gateway, share } = await gatewayScene();
  const [dav, revoked] = [await share(), await share()];
  await issuer.revoke(gateway, revoked.providerId);
  await dav.call('PROPPATCH', '/a.txt', {}, setColour('red'));
  await dav.call('LOCK', '/a.txt', {}, lockBody);
  const look = async () => [
    (await davClient(gateway.origin, '').call('GET', '/.well-known/jwks.json')).text,
    (await dav.properties('/')).getetag,
    (await dav.properties('/a.txt')).colour,
    await dav.put('/a.txt', 'x'),
    await revoked.status('GET', '/a.txt'),
  ];
  const before = await look();
  expect(before).toEqual([expect.stringContaining('Ed25519'), expect.any(String), 'red', 423, 401]);
  await gateway.restart();
  expect(await look()).toEqual(before);
});
