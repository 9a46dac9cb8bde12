import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { isRunning, postgresPid, runCommand, startCommand } from '../support/process.js';
import { tempFolder } from '../support/resources.js';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
const shell = (script, env) => promisify(execFile)('sh', ['-ec', script], { env: { PATH: process.env.PATH, ...env } });

test("the demo tells its story, uses none of the user's settings, and leaves nothing behind", async () => {
  const TMPDIR = await tempFolder();
  const env = { TMPDIR, DATABASE_URL: 'not for the demo', OCM_DATA_DIR: join(TMPDIR, 'own') };
  const { code, stdout, stderr } = await runCommand(['demo'], { env, cwd: TMPDIR });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const story = /invites Bob.*providerId +(\S+).*sub +alice.*client_id +\1.*200 OK.*warm socks.*revoked.*401 Unauth/s;
  expect(stdout).toMatch(story);
  expect(await readdir(TMPDIR)).toEqual([]);
});

test('with --keep the commands that it prints work, and Ctrl-C ends all', async () => {
  const TMPDIR = await tempFolder();
  const demo = await startCommand(['demo', '--keep'], { env: { TMPDIR }, ready: /Press Ctrl-C/ });
  onTestFinished(() => demo.stop());
  const folder = dirname(/files are in (.*)\.$/m.exec(demo.output.stdout)[1]);
  const databases = ['a', 'b'].map((name) => postgresPid(join(folder, name)));
  const { stdout } = await shell(demo.output.stdout.match(/^ {2}[ab]\b.*/gm).join('\n'));
  expect([stdout, databases.map(isRunning)]).toEqual([expect.stringMatching(/expedition.*pending/), [true, true]]);

  expect((await demo.stop('SIGINT')).code).toBe(0);
  expect(await readdir(TMPDIR)).toEqual([]);
  await expect.poll(() => databases.map(isRunning)).toEqual([false, false]);
});

test('it also clears up when its reader leaves early', async () => {
  const TMPDIR = await tempFolder();
  const { stdout } = await shell('"$NODE" "$MAIN" demo --keep | head -n 1', { TMPDIR, MAIN, NODE: process.execPath });
  expect([stdout, await readdir(TMPDIR)]).toEqual([expect.stringContaining('Starting'), []]);
});
