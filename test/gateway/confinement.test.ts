import { rename, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { davClient, gatewayScene, readTree, startIssuer, startTestGateway, writeTree } from '../support/gateway.js';
import { tempFolder } from '../support/resources.js';

const FILES = {
  'plans/a.txt': 'first',
  'plans/sub/b.txt': 'second',
  'private/diary': 'private',
  'plans-old/c': 'private',
};
const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const PATCH = '<propertyupdate xmlns="DAV:"><set><prop><x xmlns="urn:x">1</x></prop></set></propertyupdate>';
const BODIES = { PUT: 'changed', LOCK, PROPPATCH: PATCH };
const WRITING = ['PUT', 'DELETE', 'MKCOL', 'COPY', 'MOVE', 'PROPPATCH', 'LOCK', 'UNLOCK'];

test('a read-only share refuses every method that writes, and every one that is not served', async () => {
  const { root, share } = await gatewayScene(FILES);
  const before = await readTree(root);
  const dav = await share({ permissions: ['read'] });
  for (const method of [...WRITING, 'POST', 'PATCH']) {
    for (const path of ['/a.txt', '/new', '/sub/']) {
      const status = await dav.status(method, path, { destination: `${dav.base}/other` }, BODIES[method]);
      expect([method, path, status]).toEqual([method, path, WRITING.includes(method) ? 403 : 405]);
    }
  }
  expect((await dav.call('OPTIONS')).headers.allow).toBe('OPTIONS, GET, HEAD, PROPFIND');
  expect(await readTree(root)).toEqual(before);
});

test('no path, encoding or link leads out, as target or as Destination', async () => {
  const { root, share } = await gatewayScene(FILES);
  await symlink('../private', join(root, 'plans/folder-link'));
  await symlink('../private/diary', join(root, 'plans/file-link'));
  await symlink('../private/new', join(root, 'plans/loose-link'));
  const before = await readTree(root);
  const dav = await share();
  const ways = [
    ...['/..', '/%2e%2e', '/.%2E', '/sub/../..', '/%c0%ae%c0%ae', '/%252e%252e', '/..%5c'].map(
      (up) => `${up}/private/diary`,
    ),
    ...['/..%2fprivate%2fdiary', '/../plans-old/c', '/a.txt%00', '/%', '/.ocm-upload-1'],
    ...['/file-link', '/loose-link', '/folder-link', '/folder-link/diary', '/folder-link/new'],
  ];
  for (const way of ways) {
    const tries = [
      ...['GET', 'PROPFIND', ...WRITING].map((method) => [method, way, `${dav.base}/taken`]),
      ...['COPY', 'MOVE'].map((method) => [method, '/a.txt', dav.base + way]),
    ];
    for (const [method, path, destination] of tries) {
      const { status, text } = await dav.call(method, path, { destination }, BODIES[method]);
      expect(`${status}`, `${method} ${path} to ${destination}`).toMatch(/^4/);
      expect(text).not.toContain(root);
    }
  }
  for (const destination of ['/dav/another-share/x', '/private/x', 'x', `http://other.example.org${dav.base}/x`]) {
    expect([400, 403, 502], destination).toContain(await dav.status('COPY', '/a.txt', { destination }));
  }
  expect(Object.keys(await dav.list())).toEqual(['/', '/a.txt', '/sub/'].map((path) => dav.base + path));
  expect(await readTree(root)).toEqual(before);
});

test('a folder with a link in it is copied without the link, and deleted without what that points at', async () => {
  const { root, share } = await gatewayScene(FILES);
  await symlink('../../private', join(root, 'plans/sub/link'));
  const dav = await share();
  expect(await dav.status('COPY', '/sub', { destination: `${dav.base}/copy` })).toBe(201);
  expect(await dav.status('DELETE', '/sub')).toBe(204);
  expect(await dav.status('DELETE', '/')).toBe(403);
  expect(await readTree(join(root, 'plans'))).toEqual({ 'a.txt': 'first', 'copy/': '', 'copy/b.txt': 'second' });
  expect(await readTree(join(root, 'private'))).toEqual({ diary: 'private' });
});

test('a shared folder that is swapped for a link is no longer served', async () => {
  const { root, share } = await gatewayScene(FILES);
  const dav = await share();
  await rename(join(root, 'plans'), join(root, 'moved'));
  await symlink('private', join(root, 'plans'));
  expect(await dav.status('GET', '/diary')).toBe(404);
});

test("a resource must be a file or folder below its owner's root, in a record and in a token", async () => {
  const files = { 'alice/plans/a.txt': 'first', 'carol/diary': 'private' };
  const { root, issuer, gateway, share } = await gatewayScene(files, { rootBelow: '{owner}' });
  await symlink('../carol', join(root, 'alice/link'));
  for (const [fields, words, owner = 'alice'] of [
    [{ resource: 'missing' }, 'it does not exist'],
    [{ resource: '../carol' }, 'without ".."'],
    [{ resource: join(root, 'carol') }, 'it does not exist'],
    [{ resource: 'link' }, 'only through a link'],
    [{ resource: 'link/diary', resourceType: 'file' }, 'only through a link'],
    [{ resource: 'plans/a.txt' }, 'it is a file, but is shared as a folder'],
    [{ resource: '' }, 'names no "resource"'],
    [{ resourceType: 'calendar' }, 'serves files and folders'],
    [{ resource: '/' }, "the owner's id cannot be the name of a folder", '..'],
    [{ resource: '/' }, "the owner's id cannot be the name of a folder", 'alice/../carol'],
  ]) {
    const { status, body } = await issuer.provision(gateway, { owner: `${owner}@${issuer.server}`, ...fields });
    expect([status, body.message]).toEqual([400, expect.stringContaining(words)]);
    const token = issuer.token({ sub: owner, ocm_ip: issuer.describe(fields) });
    expect(await davClient(`${gateway.origin}/dav`, `Bearer ${token}`).status('PROPFIND', '/')).toBe(404);
  }
  expect((await (await share({ resource: '/' })).call('GET', '/plans/a.txt')).text).toBe('first');
});

test("the gateway's own data folder cannot be shared", async () => {
  const [root, issuer] = [await writeTree(await tempFolder(), { 'plans/': '' }), await startIssuer()];
  const gateway = await startTestGateway([{ url: issuer.origin, root }], { dataDir: join(root, 'data') });
  for (const resource of ['/', 'data', 'data/records']) {
    expect((await issuer.provision(gateway, { resource })).body.message).toContain("the gateway's own data folder");
  }
  expect((await issuer.provision(gateway)).status).toBe(201);
});

test('two OCM servers each have their own root and records, even under one providerId', async () => {
  const top = await writeTree(await tempFolder(), { '0/plans/a.txt': 'of 0', '1/plans/a.txt': 'of 1' });
  const issuers = [await startIssuer(), await startIssuer()];
  const gateway = await startTestGateway(issuers.map(({ origin }, i) => ({ url: origin, root: join(top, `${i}`) })));
  const read = (issuer) => davClient(`${gateway.origin}/dav/share-1`, `Bearer ${issuer.token()}`).call('GET', '/a.txt');
  for (const issuer of issuers) await issuer.provision(gateway);
  expect([(await read(issuers[0])).text, (await read(issuers[1])).text]).toEqual(['of 0', 'of 1']);
  await issuers[0].revoke(gateway);
  expect([(await read(issuers[0])).status, (await read(issuers[1])).status]).toEqual([401, 200]);
});
