// Databases as operators really have them: with other defaults, behind a pooler, read-only, full or dead.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { rm, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { withSession } from '../../src/database/index.js';
import { hasPassed } from '../../src/ocm/index.js';
import { startReplica } from '../pages/scenes.js';
import { ADMIN_TOKEN, answerOf, managementClient } from '../support/front-door.js';
import { embeddedEnvironment, postgresPid, runCommand, startServe } from '../support/process.js';
import { newDatabase, query, SECRET_KEY, tempFolder } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { hasPgBouncer, startPgBouncer } from './pgbouncer.js';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
const ODD_DEFAULTS = {
  datestyle: 'SQL, DMY',
  timezone: 'Asia/Kathmandu',
  default_transaction_isolation: 'serializable',
  search_path: 'elsewhere',
  bytea_output: 'escape',
  standard_conforming_strings: 'off',
  lock_timeout: '1ms',
};

const nameOf = (url) => new URL(url).pathname.slice(1);

async function oddDatabase() {
  const url = await newDatabase(inject('migratedDatabase'));
  const sets = Object.entries(ODD_DEFAULTS).map(
    ([name, value]) => `alter database ${nameOf(url)} set ${name} = '${value}'`,
  );
  await query(url, ['create schema elsewhere', ...sets].join(';'));
  return url;
}

describe.for(['directly', 'through PgBouncer'])('reached %s', (how) => {
  const reach = (url) => (how === 'directly' ? url : startPgBouncer(url));
  const check = test.skipIf(how !== 'directly' && !hasPgBouncer);

  check("a database's defaults change nothing: live shares get tokens, and ended ones do not", async () => {
    const url = await oddDatabase();
    const { door, peer, clock, share } = await sendingScene({ env: { DATABASE_URL: await reach(url) } });
    const [live, revoked, expired] = await Promise.all([share(), share(), share({ expiresAt: clock.in(60) })]);
    await door.ok('DELETE', revoked.path);
    clock.advance(61);
    const statuses = ({ secret }) =>
      Promise.all(Array.from({ length: 20 }, async () => (await peer.exchange(door, secret)).status));
    const seen = await Promise.all([live, revoked, expired].map(statuses));
    expect(seen.map((list) => [...new Set(list)])).toEqual([[200], [400], [400]]);
    const changes = [['read', 'write'], ['read'], ['write']].map((permissions) =>
      door.api('PATCH', live.path, { permissions }),
    );
    expect((await Promise.all(changes)).map(({ status }) => status)).toEqual([200, 200, 200]);
    expect(await query(url, "select tablename from pg_tables where schemaname = 'elsewhere'")).toEqual([]);
  });

  check('a read-only database answers 503 and fails every health check, until it takes writes again', async () => {
    const url = await newDatabase(inject('migratedDatabase'));
    const { door, share } = await sendingScene({ env: { DATABASE_URL: await reach(url) } });
    const { path } = await share();
    const admin = (text) => query(inject('postgresUrl'), text);
    await admin(`alter database ${nameOf(url)} set default_transaction_read_only = on`);
    await admin(`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = '${nameOf(url)}'`);
    await expectUnhealthy(door, 'read-only');
    await expectUnhealthy(await startReplica(door), 'read-only');
    expect((await door.api('DELETE', path)).body).toMatchObject({
      status: 503,
      detail: expect.stringContaining('read-only'),
    });

    await admin(`alter database ${nameOf(url)} reset default_transaction_read_only`);
    // A pooler keeps its own connections, as they are.
    if (how !== 'directly')
      await admin(`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = '${nameOf(url)}'`);
    await expect.poll(async () => (await door.api('DELETE', path)).status).toBe(200);
    await expect.poll(async () => (await door.get('/readyz')).status).toBe(200);
  });
});

async function expectUnhealthy(door, words) {
  await expect
    .poll(async () => (await door.api('POST', '/doctor', {})).body.findings?.find(({ check }) => check === 'database'))
    .toMatchObject({ level: 'failed', message: expect.stringContaining(words) });
  await expect
    .poll(() => door.get('/readyz'))
    .toMatchObject({ status: 503, body: { message: expect.stringContaining(words) } });
  const metrics = await fetch(`${door.url}/metrics`, { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } });
  expect(await metrics.text()).toContain('ocm_database_up 0');
}

test('a time that cannot be read fails closed', async () => {
  const reading = withSession({ connectionString: inject('postgresUrl') }, (session) =>
    session.query("set datestyle = 'SQL, DMY'; select now()"),
  );
  await expect(reading).rejects.toThrow('not in ISO format');
  expect(hasPassed(new Date(Number.NaN), new Date())).toBe(true);
});

test('the pool has the size that is set', async () => {
  const { door, share } = await sendingScene({ env: { OCM_DATABASE_POOL_SIZE: '1' } });
  await Promise.all([share(), share(), share()]);
  const ours = "select from pg_stat_activity where datname = current_database() and application_name = 'ocm-frontdoor'";
  expect(await door.sql(ours)).toHaveLength(1);
});

test.skipIf(!hasPgBouncer)(
  'nothing stays behind in PgBouncer after a start, work, a backup, a restore and a new key',
  async () => {
    const url = await newDatabase();
    const DATABASE_URL = await startPgBouncer(url);
    const { door, share, send } = await sendingScene({ env: { DATABASE_URL } });
    await Promise.all([share(), share(), share(), share()]);
    await door.idle();
    const [cwd, env] = [
      await tempFolder(),
      { DATABASE_URL, OCM_SECRET_KEY: SECRET_KEY, OCM_NEW_SECRET_KEY: 'n'.repeat(32) },
    ];
    for (const line of ['backup ocm.backup', 'restore ocm.backup --force', 'secret-key change'])
      expect(await runCommand(line.split(' '), { cwd, env }), line).toMatchObject({ code: 0 });
    // No lock showed that this server runs, so it must not write under the old key.
    expect((await send()).body).toMatchObject({ status: 503, detail: expect.stringContaining('does not fit') });
    await door.stop();

    const leaked =
      "select name from pg_settings where source = 'session' and name not in ('application_name', 'client_encoding') union all select name from pg_prepared_statements";
    for (let turn = 0; turn < 4; turn += 1) expect(await query(DATABASE_URL, leaked)).toEqual([]);
    const locks =
      "select from pg_locks join pg_database on oid = database where locktype = 'advisory' and datname = current_database()";
    expect(await query(url, locks)).toEqual([]);
  },
);

test('an embedded database that is killed is started again', async () => {
  const env = await embeddedEnvironment();
  const { output } = await startServe(env);
  process.kill(postgresPid(env.OCM_DATA_DIR), 'SIGKILL');
  await expect.poll(() => output.stdout).toContain('had died, and was started again');
  await expect.poll(async () => (await fetch(`${env.OCM_PUBLIC_URL}/readyz`)).status).toBe(200);
});

test('a database whose disk is full fails every health check, until there is room again', async ({ skip }) => {
  const cwd = await tempFolder();
  // The inner namespace gives up root, as which PostgreSQL does not run.
  const script =
    'mkdir -p disk && mount -t tmpfs -o size=96m tmpfs disk && exec unshare --map-user=1 --map-group=1 "$@"';
  const unshare = ['--map-root-user', '--mount', 'sh', '-c', script, 'sh'];
  skip(spawnSync('unshare', [...unshare, 'true'], { cwd }).status !== 0, 'there are no user namespaces to mount in');
  const env = {
    ...(await embeddedEnvironment()),
    OCM_DATA_DIR: 'disk/data',
    OCM_ADMIN_TOKEN: ADMIN_TOKEN,
    PATH: process.env.PATH,
  };
  const child = spawn('unshare', [...unshare, process.execPath, MAIN, 'serve'], {
    cwd,
    env,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(child, 'close');
  onTestFinished(() => child.kill() && ended);
  expect(String(await once(child.stderr, 'data'))).toContain('is serving');
  const url = env.OCM_PUBLIC_URL;
  const door = { url, ...managementClient(url), get: async (path) => answerOf(await fetch(url + path)) };

  const filler = `/proc/${child.pid}/cwd/disk/filler`;
  await expect(writeFile(filler, Buffer.alloc(96 * 2 ** 20))).rejects.toThrow('ENOSPC');
  await expectUnhealthy(door, 'disk is full');
  await rm(filler);
  await expect.poll(async () => (await door.get('/readyz')).status).toBe(200);
});
