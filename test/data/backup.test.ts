import { createWriteStream } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { migrations } from '../../db/index.js';
import { backUp, readStorageSettings } from '../../src/backup/index.js';
import { createLogger, readServiceSettings } from '../../src/server/index.js';
import { startTokenServer } from '../../src/token-server/index.js';
import { frontDoorEnvironment, startFrontDoor } from '../support/front-door.js';
import { newDatabase, query } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { backUpTo, connect, contentsOf, newPath, restoreFrom, waiters } from './databases.js';

const OTHER_KEY = 'another secret key, which is long enough';
const elsewhere = async (env) => ({ ...env, DATABASE_URL: await newDatabase() });
const userIds = async (door) => (await door.items('/users')).map(({ id }) => id);

test('a restore gives back every value, constraint and sequence, whatever the servers are set to', async () => {
  const { door, peer, share } = await sendingScene();
  const displayName = 'Ünï "q" \'); drop table users; --\\N \n\u2028 {a,NULL} 🙂';
  await door.ok('PUT', '/users/odd', { displayName });
  await door.ok('PUT', '/groups/lab', { displayName, members: ['alice', 'odd'] });
  await peer.share(door, { shareType: 'group', shareWith: `lab@${door.server}`, name: 'null' });
  const { secret } = await share({ name: '["end"]' });
  await door.idle();
  await door.stop();
  await door.sql(
    "insert into users select 'u' || n, repeat('x', 500), null, '{NULL,\"\",\"a,b\"}' from generate_series(1, 3000) n",
  );
  const [target, before] = [await elsewhere(door.env), await contentsOf(door.env)];
  const quirky = (env, options) => ({
    ...env,
    DATABASE_URL: `${env.DATABASE_URL}${env.DATABASE_URL.includes('?') ? '&' : '?'}options=${encodeURIComponent(options)}`,
  });

  const file = await backUpTo(quirky(door.env, '-c datestyle=SQL,DMY -c timezone=Asia/Kolkata -c bytea_output=escape'));
  const { rows } = await restoreFrom(file, quirky(target, '-c datestyle=SQL,MDY'));
  expect(rows).toMatchObject({ users: 3002, shares: 1, received: 3 });
  expect(await contentsOf(target)).toEqual(before);
  expect(gunzipSync(await readFile(file)).toString()).not.toContain(secret);

  const again = await startFrontDoor({ env: target });
  expect((await peer.exchange(again, secret)).status).toBe(200);
});

test('a backup is of one moment, though the server writes while it is made', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const blocker = await connect(door.env.DATABASE_URL);
  await blocker.query('begin; lock table api_tokens');
  const making = backUpTo(door.env);
  await expect.poll(waiters(blocker)).toBe(1);
  await door.ok('PUT', '/users/late', { displayName: 'Late' });
  await door.ok('POST', '/invites', { user: 'late' });
  await blocker.query('rollback');
  expect((await restoreFrom(await making, await elsewhere(door.env))).rows).toMatchObject({ users: 1, invites: 0 });
});

test('a backup that a migration overtakes fails instead of missing rows', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const migration = await connect(door.env.DATABASE_URL);
  await migration.query('begin; alter table users add column n serial');
  const making = expect(backUpTo(door.env)).rejects.toThrow('being migrated; try again');
  await expect.poll(waiters(migration)).toBeGreaterThan(0);
  await migration.query('commit');
  await making;
});

test('data is replaced only by force, which a running server follows at once', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const keys = (await door.get('/.well-known/jwks.json')).body;
  await door.sql('create table notes as select 1 as n');
  const file = await backUpTo(door.env);
  await door.ok('PUT', '/users/bob', { displayName: 'Bob' });
  await door.ok('POST', '/keys/rotate');
  await door.sql('update notes set n = 2');

  await expect(restoreFrom(file, door.env)).rejects.toThrow(/holds data \(in .*"users".*\); add --force/);
  expect(await userIds(door)).toEqual(['alice', 'bob']);

  let restoring = true;
  const statuses = new Set();
  const traffic = (async () => {
    while (restoring) statuses.add((await door.api('GET', '/status')).status);
  })();
  const done = await restoreFrom(file, door.env, { force: true }).finally(() => {
    restoring = false;
  });
  await traffic;
  expect([...statuses]).toEqual([200]);
  expect(await userIds(door)).toEqual(['alice']);
  expect((await door.get('/.well-known/jwks.json')).body).toEqual(keys);
  expect([done.leftOut, await door.sql('select n from notes')]).toEqual([['notes'], [{ n: 2 }]]);
});

test('a file that is cut off, damaged or foreign is refused, and changes nothing', async () => {
  const door = await startFrontDoor({ users: ['alice', 'bob'] });
  const whole = await readFile(await backUpTo(door.env));
  await door.ok('PUT', '/users/carol', { displayName: 'Carol' });
  await door.stop();
  const before = await contentsOf(door.env);
  const text = gunzipSync(whole).toString();
  const edited = (from, to) => gzipSync(text.replace(from, to));
  const flipped = (place) => whole.map((byte, i) => (i === place ? byte ^ 1 : byte));
  const file = await newPath();
  for (const [bytes, words] of [
    [whole.subarray(0, 0), 'cut off or damaged'],
    [whole.subarray(0, whole.length >> 1), 'cut off or damaged'],
    [whole.subarray(0, -1), 'cut off or damaged'],
    [flipped(whole.length >> 1), 'cut off or damaged'],
    [flipped(whole.length - 6), 'cut off or damaged'],
    [Buffer.concat([whole, whole]), 'something follows its end'],
    [edited(/\{"end".*\n/, ''), 'its end is missing'],
    [edited(/\["bob".*\n/, ''), 'rows instead of'],
    [edited('["bob"', '["alice"'), 'cannot restore the table users: duplicate key'],
    [edited('"email","ssh_keys"', '"email","x\\"; drop table users; --"'), 'no migration makes its column'],
    [edited(/\{"table":"peers".*\n/, ''), 'lacks the table peers'],
    [edited('"version":1', '"version":2'), 'has format 2; restore it with the newer release'],
    [edited('"]}', '","9999-later"]}'), 'from a newer release (migration 9999-later)'],
    [Buffer.from('id,name\nalice,Alice\n'), 'not a file that "frontdoor backup" wrote'],
    [gzipSync('-- PostgreSQL database dump\n'), 'not a file that "frontdoor backup" wrote'],
  ]) {
    await writeFile(file, bytes);
    await expect(restoreFrom(file, door.env, { force: true })).rejects.toThrow(words);
  }
  expect(await contentsOf(door.env)).toEqual(before);
});

test('a restore needs the key of the backup, and does not pull it from under a server', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const file = await backUpTo(door.env);
  await door.stop();
  const empty = await elsewhere(door.env);
  await expect(restoreFrom(file, { ...empty, OCM_SECRET_KEY: '' })).rejects.toThrow('OCM_SECRET_KEY is needed');
  await expect(restoreFrom(file, { ...empty, OCM_SECRET_KEY: OTHER_KEY })).rejects.toThrow(
    'OCM_SECRET_KEY does not fit this backup',
  );
  expect(await contentsOf(empty)).toEqual({ constraints: [], indexes: [], sequences: [] });

  const other = await startFrontDoor({ env: { DATABASE_URL: empty.DATABASE_URL, OCM_SECRET_KEY: OTHER_KEY } });
  await expect(restoreFrom(file, empty, { force: true })).rejects.toThrow('with another OCM_SECRET_KEY; stop it');
  await other.stop();
  await restoreFrom(file, empty, { force: true });
  expect(await userIds(await startFrontDoor({ env: empty }))).toEqual(['alice']);
});

test('a later release restores at the level of the backup and then migrates, or does neither', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const file = await backUpTo(door.env);
  const later = (text) => ({
    programs: [
      { name: 'front door', migrations: { ...migrations, '9999-later': { up: (db) => sql.raw(text).execute(db) } } },
    ],
  });
  const target = await elsewhere(door.env);
  await expect(restoreFrom(file, target, later('alter table users add n int not null'))).rejects.toThrow(
    /cannot migrate the database: 9999-later: .*null values/,
  );
  expect(await contentsOf(target)).toEqual({ constraints: [], indexes: [], sequences: [] });

  await restoreFrom(file, target, later('alter table users rename email to mail; update users set mail = upper(mail)'));
  expect(await query(target.DATABASE_URL, 'select mail from users')).toEqual([{ mail: 'ALICE@EXAMPLE.ORG' }]);

  await expect(restoreFrom(file, target, { force: true })).rejects.toThrow(/newer release .* into a new database/);
  const { migrations: level } = await backUp(readStorageSettings(target), createWriteStream(await newPath()));
  expect(level.at(-1)).toBe('9999-later');
});

test("a Token Server's database goes the same way, but not into a front door's", async () => {
  const [door, env] = [await startFrontDoor(), await frontDoorEnvironment()];
  await expect(backUpTo(env)).rejects.toThrow('no server has used this database');
  await (await startTokenServer(readServiceSettings(env), door, createLogger('silent'))).stop();
  const [file, target] = [await backUpTo(env), await elsewhere(env)];
  await restoreFrom(file, target);
  expect(await contentsOf(target)).toEqual(await contentsOf(env));
  expect(await contentsOf(target)).toMatchObject({ keys: [expect.any(String)], grants: [] });
  await expect(restoreFrom(file, door.env, { force: true })).rejects.toThrow(
    "the backup is a Token Server's, but the database is a front door's",
  );
});
