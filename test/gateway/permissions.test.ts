import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gatewayScene, openSsh, readTree, writeTree } from '../support/gateway.js';
import { freePort } from '../support/resources.js';

const FILES = { 'plans/a.txt': 'first', 'plans/b.txt': 'second' };
const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const PATCH = '<propertyupdate xmlns="DAV:"><set><prop><lastmodified>1</lastmodified></prop></set></propertyupdate>';

const REQUESTS = {
  putNew: ['PUT', '/new.txt', {}, 'new'],
  putOver: ['PUT', '/a.txt', {}, 'changed'],
  mkcol: ['MKCOL', '/sub'],
  proppatch: ['PROPPATCH', '/a.txt', {}, PATCH],
  copy: ['COPY', '/a.txt', { destination: '/dav/share-1/copy.txt' }],
  copyOver: ['COPY', '/a.txt', { destination: '/dav/share-1/b.txt' }],
  move: ['MOVE', '/a.txt', { destination: '/dav/share-1/moved.txt' }],
  lockNew: ['LOCK', '/locked.txt', {}, LOCK],
  lockOld: ['LOCK', '/b.txt', {}, LOCK],
  remove: ['DELETE', '/b.txt'],
};

test.each([
  [['read', 'create'], 'putNew mkcol copy', ['GCK', '5']],
  [['read', 'update'], 'putOver proppatch lockOld', ['G', '3']],
  [['read', 'delete'], 'remove', ['GD', '9']],
  [['read', 'create', 'delete'], 'putNew mkcol copy copyOver move remove', ['GDNVCK', '13']],
  [['read', 'create', 'update', 'delete'], Object.keys(REQUESTS).join(' '), ['GDNVCK', '15']],
])('the permissions %j allow: %s', async (permissions, allowed, shown) => {
  const { root, share } = await gatewayScene({});
  const done = [];
  for (const [name, request] of Object.entries(REQUESTS)) {
    await writeTree(join(root, name), FILES);
    const dav = await share({ providerId: 'share-1', permissions, resource: `${name}/plans` });
    const status = await dav.status(...request);
    if (status < 300) done.push(name);
    else expect([name, status, await readTree(join(root, name))]).toEqual([name, 403, { 'plans/': '', ...FILES }]);
    const found = await dav.properties();
    expect([found.permissions, found['share-permissions']]).toEqual(shown);
  }
  expect(done.join(' ')).toBe(allowed);
});

test('an upload that may only create does not replace a file that appears while it runs', async () => {
  const { root, gateway, share } = await gatewayScene(FILES);
  const upload = (await share({ permissions: ['create'] })).open('PUT', '/new.txt', { 'content-length': 6 });
  upload.write('the');
  await expect.poll(async () => Object.keys(await readTree(join(gateway.dataDir, 'uploads')))).not.toEqual([]);
  await writeFile(join(root, 'plans/new.txt'), "the owner's");
  const [response] = await once(upload.end('irs'), 'response');
  expect([response.resume().statusCode, (await readTree(root))['plans/new.txt']]).toEqual([403, "the owner's"]);
});

test.for([
  ['create', { 'a.txt': 'first', 'b.txt': 'second', 'new.txt': 'sent', 'sub/': '' }],
  ['update', { 'a.txt': 'sent', 'b.txt': 'second' }],
  ['delete', { 'a.txt': 'first' }],
])('over SFTP, %s allows only that', async ([permission, after], { skip }) => {
  const [ssh, port] = [await openSsh(skip), await freePort()];
  const { root, share } = await gatewayScene(FILES, { sftp: { host: '127.0.0.1', port } });
  const entry = { resource: 'plans', permissions: ['read', permission], recipientPublicKeys: [ssh.publicKey] };
  const { providerId } = await share({ protocol: { name: 'multi', ssh: entry } });
  await writeTree(ssh.cwd, { local: 'sent' });
  const commands = ['put local new.txt', 'put local a.txt', 'mkdir sub', 'rename a.txt moved.txt', 'rm b.txt'];
  await ssh.sftp(`${providerId}@127.0.0.1:${port}/`, ...commands.map((command) => `-${command}`));
  expect(await readTree(join(root, 'plans'))).toEqual(after);
});
