// Migrations inside the transaction of a restore, so that they are taken back with it.
import { Kysely, type Migration, Migrator, PostgresAdapter, PostgresDialect } from 'kysely';
import { migrations, tokenServerMigrations } from '../../db/index.js';
import type { Session } from '../database/index.js';
import { errorMessage, excerpt, Problem } from '../ocm/index.js';
import { LEDGER } from './catalog.js';

export interface Program {
  readonly name: string;
  readonly migrations: Record<string, Migration>;
}

export const PROGRAMS: readonly Program[] = [
  { name: 'front door', migrations },
  { name: 'Token Server', migrations: tokenServerMigrations },
];

const levelsOf = (program: Program) => Object.keys(program.migrations).sort();

/** The program whose migrations begin with the `applied` ones. `what` has them, and `advice` is for a newer one. */
export function programOf(programs: readonly Program[], applied: readonly string[], what: string, advice: string) {
  const program = programs.find((candidate) => applied.every((name, i) => levelsOf(candidate)[i] === name));
  if (program) return program;
  const last = excerpt(applied.at(-1) ?? '');
  throw new Problem('unsupported', `${what} is from a newer release (migration ${last}); ${advice}`);
}

function kyselyOn(session: Session): Kysely<unknown> {
  const client = { query: session.query.bind(session), release: () => {} };
  return new Kysely({ dialect: new PostgresDialect({ pool: { connect: async () => client, end: async () => {} } }) });
}

/** Makes servers that start now wait with their own migrations until the session has ended. */
export function holdBackMigrations(session: Session): Promise<void> {
  const unused = { lockTable: `${LEDGER}_lock`, lockRowId: 'migration_lock' };
  return new PostgresAdapter().acquireMigrationLock(kyselyOn(session), unused);
}

/** Migrates until the program's first `count` migrations have run. */
export async function migrate(session: Session, program: Program, count = Infinity): Promise<void> {
  // Kysely's own report of a failure is that it then could not unlock.
  let failure: string | undefined;
  const watched = levelsOf(program)
    .slice(0, count)
    .map((name): [string, Migration] => {
      const up = async (db: Kysely<unknown>) =>
        program.migrations[name]?.up(db).catch((error: unknown) => {
          failure = `${name}: ${errorMessage(error)}`;
          throw error;
        });
      return [name, { up }];
    });
  const provider = { getMigrations: async () => Object.fromEntries(watched) };
  const { error } = await new Migrator({
    db: kyselyOn(session),
    provider,
    disableTransactions: true,
  }).migrateToLatest();
  if (error !== undefined)
    throw new Problem('unavailable', `cannot migrate the database: ${failure ?? errorMessage(error)}`);
}

/** The tables that the first `count` migrations make, found by a trial. Any others in a database are not ours. */
export async function tablesMadeBy(session: Session, program: Program, count: number): Promise<string[]> {
  await session.query('savepoint trial; set local search_path = pg_temp');
  for (const name of levelsOf(program).slice(0, count)) await program.migrations[name]?.up(kyselyOn(session));
  const { rows } = await session.query<{ name: string }>(
    "select relname as name from pg_class where relnamespace = pg_my_temp_schema() and relkind = 'r' order by 1",
  );
  await session.query('rollback to trial');
  return rows.map(({ name }) => name);
}
