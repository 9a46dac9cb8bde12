// Storage that is full, in several parts, or holds more than a path can reach.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { requireRoots } from '../../src/gateway/files/roots.js';
import { davClient, gatewayScene, readTree, startIssuer, writeTree } from '../support/gateway.js';
import { freePort, tempFolder } from '../support/resources.js';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const QUOTA = '<propfind xmlns="DAV:"><prop><getetag/><quota-available-bytes/></prop></propfind>';

/** A gateway whose share has a disk of 256 KiB at /small, which also holds its data folder. It takes no privileges. */
async function smallDisk(skip) {
  const cwd = await writeTree(await tempFolder(), { 'disk/': '', 'files/plans/small/': '', 'files/plans/sub/b': 'b' });
  const mount =
    'mount -t tmpfs -o size=256k tmpfs disk && mkdir disk/small && mount --bind disk/small files/plans/small';
  const unshare = ['--map-root-user', '--mount', 'sh', '-c', `${mount} && exec "$@"`, 'sh'];
  skip(spawnSync('unshare', [...unshare, 'true'], { cwd }).status !== 0, 'there are no user namespaces to mount in');

  const [issuer, port] = [await startIssuer(), await freePort()];
  const flags = ['--root', 'files', '--data-dir', 'disk/data', '--ocm', issuer.origin, '--listen', `127.0.0.1:${port}`];
  const child = spawn('unshare', [...unshare, process.execPath, MAIN, 'gateway', ...flags], {
    cwd,
    env: { PATH: process.env.PATH },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(child, 'close');
  onTestFinished(() => child.kill('SIGKILL') && ended);
  expect(String(await once(child.stderr, 'data'))).toContain('The gateway is serving');
  const gateway = { origin: `http://localhost:${port}` };
  expect((await issuer.provision(gateway)).status).toBe(201);
  return { issuer, gateway, dav: davClient(`${gateway.origin}/dav`, `Bearer ${issuer.token()}`) };
}

test('a full disk answers 507, loses nothing, and does not hold up a revocation', async ({ skip }) => {
  const { issuer, gateway, dav } = await smallDisk(skip);
  const large = 'x'.repeat(300_000);
  expect([await dav.put('/small/a', 'first'), await dav.put('/large', large)]).toEqual([201, 201]);
  expect(await dav.put('/small/a', large, { connection: 'keep-alive' })).toBe(507);
  expect(await dav.status('COPY', '/large', { destination: '/dav/small/a' })).toBe(507);
  expect(await dav.status('MOVE', '/large', { destination: '/dav/small/a' })).toBe(507);
  expect([(await dav.call('GET', '/small/a')).text, (await dav.call('GET', '/large')).text]).toEqual(['first', large]);

  // The failed drafts have given their space back. Small files now take all of it.
  let files = 0;
  while ((await dav.put(`/small/${files}`, 'x'.repeat(4096))) === 201) files += 1;
  expect(files).toBeGreaterThan(0);
  expect([await dav.status('LOCK', '/small/a', {}, LOCK), await dav.status('DELETE', '/small/a')]).toEqual([507, 204]);
  await dav.put('/small/a', 'first');
  expect([(await issuer.revoke(gateway)).status, await dav.status('GET', '/large')]).toEqual([200, 401]);
});

test('a folder stays whole when the COPY or MOVE that would replace it finds the disk full', async ({ skip }) => {
  const { dav } = await smallDisk(skip);
  await dav.status('MKCOL', '/small/old');
  await dav.put('/small/old/a', 'first');
  await dav.put('/sub/large', 'x'.repeat(300_000));
  for (const [method, source] of [
    ['COPY', '/sub'],
    ['COPY', '/sub/large'],
    ['MOVE', '/sub/large'],
  ]) {
    expect(await dav.status(method, source, { destination: '/dav/small/old' })).toBe(507);
    expect(Object.keys(await dav.list('/small/old'))).toEqual(['/dav/small/old/', '/dav/small/old/a']);
  }
  // The failed copies have given their space back.
  expect(await dav.put('/small/b', 'x'.repeat(150_000))).toBe(201);
});

test('a start restores the folder that a crash left moved aside, and removes the rest', async () => {
  const { root, gateway } = await gatewayScene({
    'plans/.ocm-upload-1/kept/old/a.txt': 'first',
    'plans/.ocm-upload-2/kept/new/a.txt': 'replaced',
    'plans/.ocm-upload-3/copy/a.txt': 'half',
    'plans/new/b.txt': 'second',
  });
  for (const name of ['.ocm-upload-1', '.ocm-upload-2', '.ocm-upload-3'])
    await symlink(join(root, 'plans', name), join(gateway.dataDir, 'uploads', `${name}.note`));
  await gateway.restart();
  expect(await readTree(join(root, 'plans'))).toEqual({
    'old/': '',
    'old/a.txt': 'first',
    'new/': '',
    'new/b.txt': 'second',
  });
  expect(await readdir(join(gateway.dataDir, 'uploads'))).toEqual([]);
});

test('a folder that cannot be moved to another file system leaves its destination alone', async ({ skip }) => {
  const { dav } = await smallDisk(skip);
  await dav.put('/small/a', 'first');
  expect(await dav.status('MOVE', '/sub', { destination: '/dav/small/a' })).toBe(403);
  expect([(await dav.call('GET', '/small/a')).text, (await dav.call('GET', '/sub/b')).text]).toEqual(['first', 'b']);
});

test('a tree that is deeper than a path can be spoils no listing, and can be deleted', async ({ skip }) => {
  skip(process.platform !== 'linux', 'only on Linux can the gateway make one');
  const { root, share } = await gatewayScene();
  const [dav, step] = [await share(), `/${'n'.repeat(255)}`];
  let depth = 0;
  while ((await dav.status('MKCOL', step.repeat(depth + 1))) === 201) depth += 1;
  for (const path of ['', step.repeat(depth - 1)]) expect(await dav.status('PROPFIND', path, {}, QUOTA)).toBe(207);
  expect(await dav.status('DELETE', step)).toBe(204);
  expect(await readdir(join(root, 'plans'))).toEqual(['a.txt']);
});

test('a listing of several batches is whole', async () => {
  const names = Array.from({ length: 600 }, (_, i) => `${i}`);
  const dav = await (await gatewayScene(Object.fromEntries(names.map((name) => [`plans/${name}`, ''])))).share();
  expect(Object.keys(await dav.list()).sort()).toEqual(['', ...names].map((name) => `${dav.base}/${name}`).sort());
});

test("one OCM server's root may not be within another's, by a link or by an owner's name either", async () => {
  const top = await writeTree(await tempFolder(), { 'a/inner/': '', 'ab/': '' });
  await symlink('a/inner', join(top, 'link'));
  const start = (line) => requireRoots(line.split(' ').map((root) => join(top, root)));
  for (const roots of [
    'a a/inner',
    'a/inner a',
    'ab a link',
    '{owner} a',
    '{owner}/x a/{owner}',
    'a{owner} {owner}b',
  ]) {
    await expect(start(roots), roots).rejects.toThrow('a root of its own');
  }
  for (const roots of ['a ab', 'a/{owner} ab/{owner}', '{owner}/x {owner}/y', 'x-{owner} y-{owner} a'])
    await start(roots);
});
