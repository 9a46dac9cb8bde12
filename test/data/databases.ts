import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { backUp, readStorageSettings, restore } from '../../src/backup/index.js';
import { query, tempFolder } from '../support/resources.js';

export const newPath = async (name = 'frontdoor.backup') => join(await tempFolder(), name);

export async function backUpTo(env) {
  const file = await newPath();
  await backUp(readStorageSettings(env), createWriteStream(file));
  return file;
}

export const restoreFrom = (file, env, options = {}) =>
  restore(readStorageSettings(env), createReadStream(file), options);

/** Every row, constraint, index and sequence of a database, read without the code under test. */
export async function contentsOf({ DATABASE_URL: url }) {
  const tables = await query(url, "select tablename as name from pg_tables where schemaname = 'public' order by 1");
  const parts = {
    constraints: `select conrelid::regclass::text, conname, pg_get_constraintdef(oid) from pg_constraint
      where connamespace = 'public'::regnamespace`,
    indexes: "select indexdef from pg_indexes where schemaname = 'public'",
    sequences: 'select sequencename, last_value from pg_sequences',
    ...Object.fromEntries(
      tables.map(({ name }) => [name, `select ${name === 'kysely_migration' ? 'name' : '*'} from "${name}"`]),
    ),
  };
  const lists = Object.entries(parts).map(
    ([name, text]) => `array(select t::text from (${text}) t order by 1) "${name}"`,
  );
  return (await query(url, `select ${lists}`))[0];
}

/** A connection of the test's own, to hold a lock with. */
export async function connect(connection) {
  const client = new pg.Client(connection);
  client.on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** For `expect.poll`: how many statements in this database wait for a lock. */
export const waiters = (client) => async () =>
  (
    await client.query(
      'select from pg_locks where not granted and database = (select oid from pg_database where datname = current_database())',
    )
  ).rowCount;
