import { Socket } from 'node:net';
import { Kysely, type Migration, Migrator, PostgresDialect, sql, type Transaction } from 'kysely';
import pg from 'pg';
import type { Logger } from 'pino';
import type { Tables } from '../../db/index.js';
import { errorMessage, Problem } from '../ocm/index.js';
import { createLookUp, type LookUp } from './look-up.js';

export type Database = Kysely<Tables>;
export type Tx = Transaction<Tables>;

const OLDEST_VERSION = 15;
const SILENCE_SECONDS = 10;
const STATEMENT_TIMEOUT = `${SILENCE_SECONDS - 1}s`;
/**
 * The server's side of that limit: it stops work that we no longer wait for, and frees the locks of a replica that was
 * cut off in a transaction, after a minute unless the operator has set another time. They are no start-up parameters,
 * because connection poolers refuse those.
 */
const SESSION_LIMITS = `
  set statement_timeout = '${STATEMENT_TIMEOUT}';
  select set_config('idle_in_transaction_session_timeout', '1min', false)
  where current_setting('idle_in_transaction_session_timeout') = '0'
`;

type Migrations = Record<string, Migration>;

/** Connects, checks that the server will do, and migrates. */
export async function openDatabase(
  connection: pg.PoolConfig,
  log: Logger,
  migrations: Migrations,
): Promise<{ db: Database; lookUp: LookUp }> {
  let started = false;
  const idle = new Set<pg.Client>();
  const pool = new pg.Pool({
    application_name: 'ocm-frontdoor',
    connectionTimeoutMillis: 5000,
    idleTimeoutMillis: 0,
    keepAlive: true,
    ...connection,
    onConnect: async (client) => {
      // An error event without a listener ends the process. A busy connection reports through its query instead.
      client.on('error', () => {});
      // The idle ones have likely gone the same way, and each would cost another request the same wait.
      if (client instanceof pg.Client) onSilence(client, () => started && [client, ...idle].forEach(drop));
      await client.query(SESSION_LIMITS);
      await connection.onConnect?.(client);
    },
  });
  pool.on('release', (_error, client) => idle.add(client));
  pool.on('acquire', (client) => idle.delete(client));
  pool.on('remove', (client) => idle.delete(client));
  pool.on('error', (error) => log.warn({ cause: error.message }, 'lost an idle database connection'));
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  try {
    await checkServer(db);
    await db.connection().execute(async (session) => {
      // A migration, or the wait for another replica's, may take any time.
      await sql`set statement_timeout = 0`.execute(session);
      await migrate(session, migrations);
      await sql`select set_config('statement_timeout', ${STATEMENT_TIMEOUT}, false)`.execute(session);
    });
    started = true;
    return { db, lookUp: createLookUp(pool) };
  } catch (error) {
    await db.destroy();
    throw error;
  }
}

/** A frozen server, or a network that drops packets, closes nothing: a query would wait for ever. */
function onSilence(client: pg.Client, act: () => void): void {
  const socket = client.connection.stream;
  if (!(socket instanceof Socket)) return;
  let answeredUpTo = socket.bytesWritten;
  client.on('drain', () => {
    answeredUpTo = socket.bytesWritten;
  });
  socket.setTimeout(SILENCE_SECONDS * 1000).on('timeout', () => {
    if (socket.bytesWritten !== answeredUpTo) act();
  });
}

function drop({ connection }: pg.Client): void {
  connection.stream.destroy(new Error(`Connection terminated after ${SILENCE_SECONDS} s without an answer`));
}

async function checkServer(db: Database): Promise<void> {
  const { version, encoding } = await db
    .selectNoFrom([
      sql<number>`current_setting('server_version_num')::int / 10000`.as('version'),
      sql<string>`current_setting('server_encoding')`.as('encoding'),
    ])
    .executeTakeFirstOrThrow()
    .catch((error: unknown) => {
      const reason = errorMessage(error).includes('client password must be')
        ? 'it wants a password; add one to DATABASE_URL'
        : `${errorMessage(error)}; check DATABASE_URL and that PostgreSQL is running`;
      throw new Problem('unavailable', `cannot connect to the database: ${reason}`);
    });
  if (version < OLDEST_VERSION) {
    throw new Problem('unavailable', `DATABASE_URL is PostgreSQL ${version}; use ${OLDEST_VERSION} or later`);
  }
  if (encoding !== 'UTF8') {
    throw new Problem('unavailable', `the database of DATABASE_URL is in ${encoding}; create it with ENCODING 'UTF8'`);
  }
}

/** Kysely runs all migrations in one transaction under an advisory lock, so replicas may start together. */
async function migrate(db: Database, migrations: Migrations): Promise<void> {
  const { error } = await new Migrator({ db, provider: { getMigrations: async () => migrations } }).migrateToLatest();
  if (error === undefined) return;
  throw new Problem('unavailable', `cannot migrate the database: ${whyNotMigrated(errorMessage(error), migrations)}`);
}

function whyNotMigrated(message: string, migrations: Migrations): string {
  const unknown = /previously executed migration (\D*).* is missing/.exec(message)?.[1];
  if (unknown === undefined) return message;
  const sameProgram = Object.keys(migrations).every((name) => name.replace(/\d.*/, '') === unknown);
  return sameProgram
    ? 'a newer release has used it; run that release or a later one'
    : 'a front door and a Token Server each need a database of their own';
}
