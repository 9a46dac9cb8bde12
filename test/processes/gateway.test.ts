import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ADMIN_TOKEN, startFrontDoor } from '../support/front-door.js';
import { davClient, readTree, twoInstitutions, writeTree } from '../support/gateway.js';
import { cliWith, complaintOf, startCommand } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { startStandIn } from '../support/stand-in.js';

const [A, B] = ['http://localhost:1', 'http://localhost:2'];
const start = (line, cwd, env = {}) =>
  startCommand(['gateway', ...line.split(' ')], { cwd, env, ready: /pairing add .*\n/ });

test('the printed line pairs it, and a kill during an upload loses neither the share nor the old file', async () => {
  const cwd = await writeTree(await tempFolder(), { 'home/alice/plans/a.txt': 'first' });
  const { a, share } = await twoInstitutions();
  const line = `--root home/{owner} --ocm ${a.origin} --listen 127.0.0.1:${await freePort()} --data-dir data`;
  const first = await start(line, cwd);
  const cli = cliWith({ OCM_URL: a.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN });
  const pairing = await cli.json(.../frontdoor (pairing add .*)/.exec(first.output.stderr)[1].split(' '));
  expect(pairing.modes).toEqual(['provisioned', 'self-contained', 'introspected']);
  const printed = /frontdoor pairing add .*\n/.exec(first.output.stderr)[0].replace(/localhost:\d+/g, 'localhost:8090');
  expect(await readFile(new URL('../../README.md', import.meta.url), 'utf8')).toContain(printed);

  const { url, authorization } = await (await share({ permissions: ['read', 'write'] })).access();
  const dav = davClient(url, authorization);
  dav
    .open('PUT', '/a.txt', { 'content-length': 10 })
    .on('error', () => {})
    .write('half');
  await expect.poll(async () => Object.values(await readTree(join(cwd, 'data/uploads')))).toContain('half');
  const twin = await cliWith({}, { cwd }).run('gateway', ...line.replace(/1:\d+/, `1:${await freePort()}`).split(' '));
  expect([twin.code, twin.stderr]).toEqual([1, expect.stringContaining('another server is using')]);
  expect(Object.values(await readTree(join(cwd, 'data/uploads')))).toContain('half');
  await first.kill();

  const second = await start(line, cwd);
  expect((await dav.call('GET', '/a.txt')).text).toBe('first');
  expect([await readdir(join(cwd, 'home/alice/plans')), await readdir(join(cwd, 'data/uploads'))]).toEqual([
    ['a.txt'],
    [],
  ]);
  for (const name of ['data', 'data/signing-key.pem']) expect((await stat(join(cwd, name))).mode & 0o077).toBe(0);
  expect((await second.stop()).code).toBe(0);
});

test('each of several OCM servers gets a line of its own, and a proxy needs no scheme', async () => {
  const cwd = await writeTree(await tempFolder(), { 'a/': '', 'b,c/': '' });
  const servers = `--ocm ${A},root=a --ocm ${B},root=b,c,modes=self-contained+introspected`;
  const gateway = await start(
    `${servers} --listen 127.0.0.1:${await freePort()} --public-url https://files.example.org`,
    cwd,
    { HTTPS_PROXY: '127.0.0.1:3' },
  );
  const common = 'frontdoor pairing add gateway --webdav https://files.example.org/dav --modes';
  expect((await gateway.stop()).stderr.match(/frontdoor pairing.*/g)).toEqual([
    `${common} provisioned,self-contained --integration-api https://files.example.org/ocm-ip --no-move`,
    `${common} self-contained,introspected --domain files.example.org --jwks-uri https://files.example.org/.well-known/jwks.json --no-move`,
  ]);
});

test("a second gateway's line does not replace the first one's pairing, and --name gives it its own", async () => {
  const cwd = await writeTree(await tempFolder(), { 'files/': '' });
  const door = await startFrontDoor();
  const cli = cliWith({ OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN });
  const lineOf = async (flags) => {
    const { output } = await start(
      `--root files --ocm ${door.origin} --listen 127.0.0.1:${await freePort()} ${flags}`,
      cwd,
    );
    return /frontdoor (pairing add .*)/.exec(output.stderr)[1].split(' ');
  };
  const [first, second, named] = await Promise.all(
    ['--data-dir 1', '--data-dir 2', '--data-dir 3 --name projects'].map(lineOf),
  );
  const paired = await cli.json(...first);
  expect(await cli.run(...second)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('a server at another address'),
  });
  expect(await door.ok('GET', '/pairings/gateway')).toEqual(paired);
  expect([(await cli.json(...first, '--self-service')).selfService, (await cli.json(...named)).name]).toEqual([
    true,
    'projects',
  ]);
});

test.each([
  [`--ocm ${A}`, 'give --root'],
  [`--root . --ocm ${A} --ocm ${B}`, 'a root of its own'],
  [`--root . --ocm ${A} --ocm ${B},root=.`, 'a root of its own'],
  [`--root . --ocm ${A},modes=pushed`, 'Choose modes from'],
  ['--root . --ocm http://ocm.example.org', 'plain http is for loopback only'],
  [`--root . --ocm ${A} --sftp 2222`, '--sftp must be like'],
])('"gateway %s" is wrong usage', async (line, hint) => {
  const outcome = await cliWith({}, { cwd: await tempFolder() }).run('gateway', ...line.split(' '));
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(hint) });
});

test('a start that cannot work says what to change', async () => {
  const cwd = await writeTree(await tempFolder(), { 'later/gateway.json': '{"format":2}' });
  const [taken, free] = [`127.0.0.1:${new URL((await startStandIn()).origin).port}`, `127.0.0.1:${await freePort()}`];
  for (const [line, words] of [
    ['--root missing', 'is not a folder; make it, or change --root'],
    ['--root . --data-dir later', 'use the later release that wrote it'],
    [`--root . --listen ${taken} --sftp ${free}`, 'already in use; change --listen'],
    [`--root . --listen ${free} --sftp ${taken}`, 'already in use; change --sftp'],
  ]) {
    expect(complaintOf(await cliWith({}, { cwd }).run('gateway', '--ocm', A, ...line.split(' ')))).toContain(words);
  }
  const { stderr } = await cliWith({ HTTPS_PROXY: 'http://[' }, { cwd }).run('gateway', '--ocm', A, '--root', '.');
  expect(stderr).toContain('HTTPS_PROXY must look like');
});
