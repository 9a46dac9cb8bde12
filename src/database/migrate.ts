import { Kysely, type Migration, Migrator, PostgresAdapter, PostgresDialect } from 'kysely';
import { errorMessage, Problem } from '../ocm/index.js';
import type { Session } from './session.js';

export type Migrations = Record<string, Migration>;

/** The advisory lock that Kysely takes, and so that earlier releases take. */
const MIGRATION_LOCK = '3853314791062309107';

/** Kysely's own lock lasts for the session, and would stay behind in a pooler. */
class UnlockedAdapter extends PostgresAdapter {
  override async acquireMigrationLock() {}
  override async releaseMigrationLock() {}
}

class SessionDialect extends PostgresDialect {
  override createAdapter() {
    return new UnlockedAdapter();
  }
}

export function kyselyOn(session: Session): Kysely<unknown> {
  const client = { query: session.query.bind(session), release: () => {} };
  return new Kysely({ dialect: new SessionDialect({ pool: { connect: async () => client, end: async () => {} } }) });
}

/** Makes servers that start now wait with their own migrations until the session's transaction has ended. */
export async function holdBackMigrations(session: Session): Promise<void> {
  await session.query(`select pg_advisory_xact_lock(${MIGRATION_LOCK})`);
}

/** Runs the missing migrations in the session's transaction. Replicas may do so at the same time. */
export async function migrate(session: Session, migrations: Migrations): Promise<void> {
  await holdBackMigrations(session);
  const { rows } = await session.query<{ schema?: string }>('select current_schema() as schema');
  const { error, results } = await new Migrator({
    db: kyselyOn(session),
    provider: { getMigrations: async () => migrations },
    migrationTableSchema: rows[0]?.schema,
    disableTransactions: true,
  }).migrateToLatest();
  if (error === undefined) return;
  const failed = results?.find(({ status }) => status === 'Error')?.migrationName;
  const reason = failed ? `${failed}: ${errorMessage(error)}` : whyNotMigrated(errorMessage(error), migrations);
  throw new Problem('unavailable', `cannot migrate the database: ${reason}`);
}

function whyNotMigrated(message: string, migrations: Migrations): string {
  const unknown = /previously executed migration (\D*).* is missing/.exec(message)?.[1];
  if (unknown === undefined) return message;
  const sameProgram = Object.keys(migrations).every((name) => name.replace(/\d.*/, '') === unknown);
  return sameProgram
    ? 'a newer release has used it; run that release or a later one'
    : 'a front door and a Token Server each need a database of their own';
}
