import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { startEmbeddedPostgres } from '../../src/database/index.js';

/** One real PostgreSQL for the whole run: the embedded one, or that of TEST_DATABASE_URL. */
export default async function setup({ provide }) {
  if (process.env.TEST_DATABASE_URL) return provide('postgresUrl', process.env.TEST_DATABASE_URL);
  // A socket's path is short, and other processes must be able to name it.
  const folder = await mkdtemp(join(tmpdir().length < 50 ? tmpdir() : '/tmp', 'frontdoor-test-'));
  const { connection, stop } = await startEmbeddedPostgres(folder);
  const client = new pg.Client(connection);
  await client.connect();
  // No test pulls this server's plug, and making a database for each is slow with syncs.
  await client.query('alter system set fsync = off');
  await client.query('select pg_reload_conf()');
  await client.end();
  provide(
    'postgresUrl',
    `postgres://${connection.user}@localhost/postgres?host=${encodeURIComponent(connection.host)}`,
  );
  return async () => {
    await stop();
    await rm(folder, { recursive: true });
  };
}
