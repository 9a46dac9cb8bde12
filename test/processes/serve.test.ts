import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { frontDoorEnvironment, managementClient } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import {
  cliWith,
  complaintOf,
  embeddedEnvironment,
  isRunning,
  postgresPid,
  runCommand,
  startServe,
} from '../support/process.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { freePort, query, tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';
import { startStandIn } from '../support/stand-in.js';

const get = (env, path) => fetch(`http://${env.OCM_LISTEN}${path}`, { headers: { connection: 'close' } });
const keysOf = async (env) => (await (await get(env, '/.well-known/jwks.json')).json()).keys;
const secretIn = (env, name) => readFileSync(join(env.OCM_DATA_DIR, name), 'utf8').trim();
const refusal = async (env) => complaintOf(await runCommand(['serve'], { env }));

test('the first start makes a database, keys and a token, all private, and SIGINT and SIGTERM end it cleanly', async () => {
  const { OCM_DATA_DIR: folder, ...env } = await embeddedEnvironment('.frontdoor');
  const cwd = dirname(folder);
  const first = await startServe(env, { cwd });

  const modes = ['.', 'postgres', 'admin-token', 'secret-key', 'postgres.log'].map((name) =>
    (statSync(join(folder, name)).mode & 0o777).toString(8),
  );
  expect(modes).toEqual(['700', '700', '600', '600', '600']);
  const keys = await keysOf(env);
  expect(keys).toEqual([expect.objectContaining({ kty: 'OKP', crv: 'Ed25519' })]);
  expect(first.output.stderr).toContain('frontdoor user add alice');
  // With no settings at all, the CLI finds the server through the data folder.
  const cli = cliWith({}, { cwd });
  await cli.text('user', 'add', 'alice');

  const stopsCleanly = async (server, signal) => {
    const postgres = postgresPid(folder);
    expect(isRunning(postgres)).toBe(true);
    const { code, stdout, stderr } = await server.stop(signal);
    expect(code).toBe(0);
    expect(postgresPid(folder)).toBeUndefined();
    await expect.poll(() => isRunning(postgres)).toBe(false);
    expect(stdout.trim().split('\n').map(JSON.parse).at(-1)).toMatchObject({ msg: 'stopped' });
    for (const name of ['admin-token', 'secret-key'])
      expect(stdout + stderr).not.toContain(secretIn({ OCM_DATA_DIR: folder }, name));
  };
  await stopsCleanly(first, 'SIGINT');
  expect(complaintOf(await cli.run('user', 'list'))).toContain('is "frontdoor serve" running?');

  const second = await startServe(env, { cwd });
  expect(await keysOf(env)).toEqual(keys);
  expect(await cli.json('user', 'show', 'alice')).toMatchObject({ id: 'alice' });
  await stopsCleanly(second, 'SIGTERM');
});

test('a share made while the peer is down arrives once after kill -9 and a restart', async () => {
  const env = await embeddedEnvironment();
  const [peer, storage] = [await startPeer(), await startProtocolServer()];
  const first = await startServe(env);
  const door = managementClient(`http://${env.OCM_LISTEN}`, secretIn(env, 'admin-token'));
  await door.ok('PUT', '/users/alice', { displayName: 'Alice' });
  await door.ok('PUT', '/pairings/files', storage.pairing());
  const [keys, postgres] = [await keysOf(env), postgresPid(env.OCM_DATA_DIR)];

  await peer.stop();
  const { status, body } = await door.api('POST', '/shares', shareWith(`tomas@${peer.server}`));
  expect({ status, state: body.state }).toEqual({ status: 202, state: 'pending' });
  expect((await first.kill()).signal).toBe('SIGKILL');
  expect(isRunning(postgres)).toBe(true);

  await peer.start();
  const second = await startServe(env);
  expect(postgresPid(env.OCM_DATA_DIR)).toBe(postgres);
  expect(await keysOf(env)).toEqual(keys);
  await expect.poll(door.stateOf(`/shares/${body.providerId}`)).toBe('sent');
  // With the outbox empty, no second copy can follow.
  const database = { host: join(env.OCM_DATA_DIR, 'postgres'), port: 5432, user: 'frontdoor', database: 'postgres' };
  await expect.poll(() => query(database, 'select kind from outbox')).toEqual([]);
  expect(peer.seen('/ocm/shares')).toMatchObject([
    { signer: env.OCM_PUBLIC_URL, json: { providerId: body.providerId } },
  ]);
  expect([...storage.records.keys()]).toEqual([body.providerId]);
  expect((await peer.exchange({ origin: env.OCM_PUBLIC_URL }, peer.secretOf(body.providerId))).status).toBe(200);

  expect((await second.stop()).code).toBe(0);
  await expect.poll(() => isRunning(postgres)).toBe(false);
});

test('it starts again after the database died too, in a long folder name with spaces', async () => {
  const env = await embeddedEnvironment(`Alice's ${'very '.repeat(30)}long name`);
  const cli = cliWith({ OCM_DATA_DIR: env.OCM_DATA_DIR });
  const first = await startServe(env);
  expect(first.output.stderr).toContain(`export OCM_DATA_DIR='${env.OCM_DATA_DIR.replace("'", "'\\''")}'\n`);
  await cli.text('user', 'add', 'alice');

  const pidFile = join(env.OCM_DATA_DIR, 'postgres', 'postmaster.pid');
  const [postgres, left] = [postgresPid(env.OCM_DATA_DIR), readFileSync(pidFile, 'utf8')];
  await first.kill();
  process.kill(postgres, 'SIGQUIT');
  await expect.poll(() => isRunning(postgres)).toBe(false);
  // As after a power cut: the file is still there, and its id has gone to another program.
  const bystander = await startServe(await frontDoorEnvironment());
  writeFileSync(pidFile, left.replace(/^\d+/, String(bystander.pid)));

  const second = await startServe(env);
  expect(await cli.json('user', 'show', 'alice')).toMatchObject({ id: 'alice' });
  expect((await second.stop()).code).toBe(0);
  expect(isRunning(bystander.pid)).toBe(true);
});

test('a second server on a data folder, a taken port and a wrong key are refused, and harm nothing', async () => {
  const env = await embeddedEnvironment();
  const folder = env.OCM_DATA_DIR;
  const first = await startServe(env);
  const [keys, postgres] = [await keysOf(env), postgresPid(folder)];

  expect(await refusal({ ...env, OCM_LISTEN: `127.0.0.1:${await freePort()}` })).toBe(
    `frontdoor: another server is using ${folder}; stop it, or choose another data folder`,
  );
  const rival = { ...(await embeddedEnvironment()), OCM_LISTEN: env.OCM_LISTEN };
  expect(await refusal(rival)).toBe(
    `frontdoor: cannot listen on ${env.OCM_LISTEN}: the port is already in use; change OCM_LISTEN`,
  );
  expect(postgresPid(rival.OCM_DATA_DIR)).toBeUndefined();
  expect(postgresPid(folder)).toBe(postgres);
  await cliWith({ OCM_DATA_DIR: folder }).text('user', 'add', 'alice');
  expect(await refusal(env)).toContain('another server is using');
  expect((await first.stop()).code).toBe(0);

  expect(await refusal({ ...env, OCM_SECRET_KEY: 'not the key that sealed this database' })).toContain(
    'OCM_SECRET_KEY does not fit this database',
  );
  expect(postgresPid(folder)).toBeUndefined();
  await startServe(env);
  expect(await keysOf(env)).toEqual(keys);
});

test('with DATABASE_URL it writes no files, and refuses a taken port and a wrong key', async () => {
  const [env, cwd] = [await frontDoorEnvironment(), await tempFolder()];
  const server = await startServe(env, { cwd });
  expect((await get(env, '/readyz')).status).toBe(200);
  await cliWith(env, { cwd }).text('user', 'add', 'alice');
  expect(await query(env.DATABASE_URL, 'select id from users')).toEqual([{ id: 'alice' }]);

  const taken = (await startStandIn({ host: '127.0.0.1' })).server;
  expect(await refusal({ ...env, OCM_LISTEN: taken })).toContain('the port is already in use');
  expect(await refusal({ ...env, OCM_SECRET_KEY: 'not the key that sealed this database' })).toContain(
    'OCM_SECRET_KEY does not fit this database',
  );

  const { code, stdout, stderr } = await server.stop();
  expect(code).toBe(0);
  expect(stdout + stderr).not.toContain(env.OCM_ADMIN_TOKEN);
  expect(readdirSync(cwd)).toEqual([]);
});

test('an unreachable database gets one line, without its password, and no other is started', async () => {
  const port = await freePort();
  const { OCM_DATA_DIR } = await embeddedEnvironment();
  const env = await frontDoorEnvironment({
    OCM_DATA_DIR,
    DATABASE_URL: `postgres://ocm:hunter2@127.0.0.1:${port}/ocm`,
  });
  expect(await refusal(env)).toBe(
    `frontdoor: cannot connect to the database: connect ECONNREFUSED 127.0.0.1:${port}; check DATABASE_URL and that PostgreSQL is running`,
  );
  expect(existsSync(OCM_DATA_DIR)).toBe(false);
});

test('a database that wants a password gets one line, and is not waited for', async () => {
  const authentication = (step, text) => {
    const message = Buffer.from(`R${'\0'.repeat(8)}${text}`);
    message.writeInt32BE(message.length - 1, 1);
    message.writeInt32BE(step, 5);
    return message;
  };
  // The first two steps of a SCRAM login. After them, PostgreSQL keeps the connection open.
  const answers = [authentication(10, 'SCRAM-SHA-256\0\0'), authentication(11, 'r=nonce,s=c2FsdA==,i=4096')];
  const database = createServer((socket) => socket.on('data', () => socket.write(answers.shift() ?? '')));
  const port = await freePort();
  await new Promise((resolve) => database.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => new Promise((resolve) => database.close(resolve)));
  expect(await refusal(await frontDoorEnvironment({ DATABASE_URL: `postgres://ocm@127.0.0.1:${port}/ocm` }))).toBe(
    'frontdoor: cannot connect to the database: it wants a password; add one to DATABASE_URL',
  );
});

test('a bad setting or data folder gets one line, before anything is made', async () => {
  const env = await embeddedEnvironment();
  expect(await refusal({ ...env, OCM_ACCEPT_FROM: 'friends' })).toBe(
    'frontdoor: OCM_ACCEPT_FROM must be one of anyone, contacts, allowlist',
  );
  expect(existsSync(env.OCM_DATA_DIR)).toBe(false);
  writeFileSync(env.OCM_DATA_DIR, 'a file');
  expect(await refusal(env)).toMatch(/cannot use the data folder .*; choose another with OCM_DATA_DIR/);
});
