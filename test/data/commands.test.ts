import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { readdir, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { frontDoorEnvironment, startFrontDoor } from '../support/front-door.js';
import { cliWith, complaintOf, embeddedEnvironment, postgresPid, startServe } from '../support/process.js';
import { backUpTo, newPath } from './databases.js';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

test('the embedded database is backed up with and without a server, and moves to an external one', async () => {
  const env = await embeddedEnvironment();
  const [cli, file, folder] = [cliWith(env), await newPath(), env.OCM_DATA_DIR];
  expect(complaintOf(await cli.run('backup', file))).toContain('there is no database in');
  expect([existsSync(folder), await readdir(dirname(file))]).toEqual([false, []]);

  const server = await startServe(env);
  await cli.text('user', 'add', 'alice');
  expect(await cli.text('backup', file)).toContain(`you also need the key in ${join(folder, 'secret-key')}`);
  expect((await cli.json('restore', file, '--check')).rows.users).toBe(1);
  expect((await stat(file)).mode & 0o077).toBe(0);
  expect(complaintOf(await cli.run('backup', file))).toContain('exists; add --force');
  await cli.text('user', 'add', 'bob');
  await server.stop();
  expect((await cli.json('backup', file, '--force')).rows.users).toBe(2);
  expect(postgresPid(folder)).toBeUndefined();

  const keyFile = join(folder, 'secret-key');
  const external = await frontDoorEnvironment({ OCM_SECRET_KEY: '', OCM_SECRET_KEY_FILE: keyFile });
  const { DATABASE_URL } = external;
  expect(await cliWith({ DATABASE_URL, OCM_SECRET_KEY_FILE: keyFile }).text('restore', file)).toMatch(
    /^Restored \d+ rows/,
  );
  expect(await (await startFrontDoor({ env: external })).items('/users')).toMatchObject([
    { id: 'alice' },
    { id: 'bob' },
  ]);
});

test('a backup goes through a pipe into a new data folder, whose key survives a change that is cut off', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const env = await embeddedEnvironment();
  const [cli, folder, oldKey] = [cliWith(env), env.OCM_DATA_DIR, door.env.OCM_SECRET_KEY];
  const inFolder = (name) => join(folder, name);
  const file = await backUpTo(door.env);
  const wrong = cliWith({ ...env, OCM_SECRET_KEY: 'x'.repeat(32) });
  expect(complaintOf(await wrong.run('restore', file))).toContain('OCM_SECRET_KEY does not fit this backup');
  expect(await cliWith({ ...env, OCM_SECRET_KEY: oldKey }).text('restore', file, '--check')).toContain('is whole');
  expect(existsSync(folder)).toBe(false);

  await promisify(execFile)(
    'sh',
    ['-c', '"$0" "$1" backup - | DATABASE_URL= "$0" "$1" restore -', process.execPath, MAIN],
    {
      env: { ...door.env, OCM_DATA_DIR: folder, PATH: process.env.PATH },
    },
  );
  await writeFile(inFolder('secret-key'), oldKey);

  // As a crash before the commit leaves it.
  await writeFile(inFolder('secret-key.next'), 'a key that the database never came to have');
  const output = await cli.text('secret-key', 'change');
  const newKey = (await readFile(inFolder('secret-key'), 'utf8')).trim();
  expect(newKey).toMatch(/^[0-9a-f]{64}$/);
  expect(output).not.toContain(newKey);
  const kept = (await readdir(folder)).filter((name) => name.startsWith('secret-key.'));
  expect(kept).toEqual([expect.stringMatching(/^secret-key\.until-\d{8}T/)]);
  expect(await readFile(inFolder(kept[0]), 'utf8')).toBe(`${oldKey}\n`);

  // As a crash after the commit leaves it.
  await rename(inFolder('secret-key'), inFolder('secret-key.next'));
  await rename(inFolder(kept[0]), inFolder('secret-key'));
  const server = await startServe(env);
  expect((await cli.json('user', 'list')).items).toMatchObject([{ id: 'alice' }]);
  expect(await readFile(inFolder('secret-key'), 'utf8')).toBe(`${newKey}\n`);
  expect(existsSync(inFolder('secret-key.next'))).toBe(false);
  await server.stop();
});

test('a path that will not do is named', async () => {
  const file = await newPath();
  const cli = cliWith({ OCM_DATA_DIR: join(dirname(file), 'data') });
  const outcomes = await Promise.all([
    cli.run('restore', file),
    cli.run('restore', dirname(file)),
    cli.run('backup', dirname(file)),
    cli.run('backup', join(file, 'below')),
  ]);
  expect(outcomes.map(complaintOf)).toEqual([
    `frontdoor: cannot read ${file}: ENOENT: no such file or directory`,
    expect.stringContaining('is a folder'),
    expect.stringContaining('is not a plain file'),
    `frontdoor: cannot write ${file}/below: ENOENT: no such file or directory`,
  ]);
});
