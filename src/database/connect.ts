import { Kysely, PostgresDialect, type PostgresPool, type Transaction } from 'kysely';
import type { Logger } from 'pino';
import type { Tables } from '../../db/index.js';
import { Problem } from '../ocm/index.js';
import { createHealthCheck, type HealthCheck } from './health.js';
import { createLookUp, type LookUp } from './look-up.js';
import { type Migrations, migrate } from './migrate.js';
import { type ConnectionConfig, Pool } from './pool.js';
import { type Session, withSession } from './session.js';
import { findSchema } from './settings.js';

export type Database = Kysely<Tables>;
export type Tx = Transaction<Tables>;

const OLDEST_VERSION = 15;

/** Checks that the server will do, migrates, and connects. */
export async function openDatabase(
  connection: ConnectionConfig,
  log: Logger,
  migrations: Migrations,
): Promise<{ db: Database; lookUp: LookUp; checkHealth: HealthCheck }> {
  const schema = await withSession({ application_name: 'ocm-frontdoor', ...connection }, async (session) => {
    await checkServer(session);
    await connection.guard?.(session, 'local');
    await migrate(session, migrations);
    return findSchema(session);
  });
  const pool = new Pool(connection, schema, log);
  // Kysely's type also has an overload for cursors, which we do not use.
  const dialect = new PostgresDialect({ pool: pool as unknown as PostgresPool });
  return { db: new Kysely<Tables>({ dialect }), lookUp: createLookUp(pool), checkHealth: createHealthCheck(pool) };
}

async function checkServer(session: Session): Promise<void> {
  const { rows } = await session.query<{ version: number; encoding: string }>(
    "select current_setting('server_version_num')::int / 10000 as version, current_setting('server_encoding') as encoding",
  );
  const { version = 0, encoding } = rows[0] ?? {};
  if (version < OLDEST_VERSION) {
    throw new Problem('unavailable', `DATABASE_URL is PostgreSQL ${version}; use ${OLDEST_VERSION} or later`);
  }
  if (encoding !== 'UTF8') {
    throw new Problem('unavailable', `the database of DATABASE_URL is in ${encoding}; create it with ENCODING 'UTF8'`);
  }
}
