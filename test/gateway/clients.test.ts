// Other people's WebDAV clients, through the relay. Each test is skipped where its client is not installed.
import { execFile, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { readTree, startTestGateway, writeTree } from '../support/gateway.js';
import { startPeer } from '../support/peer.js';
import { tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

async function sharedFor(client, skip) {
  skip(spawnSync(client, ['--version']).error !== undefined, `${client} is not installed`);
  const cwd = await writeTree(await tempFolder(), { 'root/projects/plans/': '' });
  // A token is too long for litmus to send as a user name, so the peer is one that uses the secret itself.
  const [door, peer] = [await startFrontDoor({ users: ['alice'] }), await startPeer({ codeFlow: false })];
  const gateway = await startTestGateway([{ url: door.origin, root: join(cwd, 'root') }]);
  await door.ok('PUT', '/pairings/gateway', gateway.pairing);
  const share = shareWith(`tomas@${peer.server}`, { permissions: ['read', 'write'] });
  const { providerId } = await door.ok('POST', '/shares', share);
  const [url, secret] = [`${door.url}/dav/${providerId}/`, peer.secretOf(providerId)];
  const env = { PATH: process.env.PATH, HOME: cwd, RCLONE_WEBDAV_URL: url, RCLONE_WEBDAV_BEARER_TOKEN: secret };
  return { cwd, url, secret, run: (...args) => promisify(execFile)(client, args, { cwd, env }) };
}

test('litmus passes', async ({ skip }) => {
  const { run, url, secret } = await sharedFor('litmus', skip);
  const { stdout } = await run('--keep-going', url, secret, '');
  const passed = [...stdout.matchAll(/summary for `(\w+)'.*: (\d+) passed/g)].map(([, suite, count]) => [
    suite,
    Number(count),
  ]);
  expect(Object.fromEntries(passed), stdout).toEqual({ basic: 16, copymove: 13, props: 30, locks: 41, http: 4 });
  // A PUT that lacks the lock's token and fails its condition too may get either status.
  expect(stdout.match(/WARNING.*/g)).toEqual(['WARNING: PUT failed with 423 not 412']);
});

test('rclone copies a tree in and out, and its check agrees', async ({ skip }) => {
  const { cwd, run } = await sharedFor('rclone', skip);
  const names = ['plain.txt', 'a b', '100%', 'a+b#c?d', 'å & <ö>', '日本語', '.hidden', "it's;ok"];
  const files = names.flatMap((folder) => names.map((name) => [`${folder}/${name}`, folder + name]));
  await writeTree(join(cwd, 'in'), {
    ...Object.fromEntries(files),
    empty: '',
    'x/y/z/large': randomBytes(2 ** 21).toString('hex'),
  });
  const rclone = (...args) => run(...args, '--retries', '1');
  await rclone('copy', 'in', ':webdav:tree');
  expect((await rclone('check', '--download', 'in', ':webdav:tree')).stderr).toMatch(/0 differences.*66 matching/s);
  await rclone('copy', ':webdav:tree', 'out');
  const sent = await readTree(join(cwd, 'in'));
  for (const copy of ['out', 'root/projects/plans/tree']) expect(await readTree(join(cwd, copy))).toEqual(sent);
});
