// Migrations inside the transaction of a restore, so that they are taken back with it.
import type { Migration } from 'kysely';
import { migrations, tokenServerMigrations } from '../../db/index.js';
import { kyselyOn, migrate, type Session } from '../database/index.js';
import { excerpt, Problem } from '../ocm/index.js';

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

/** Migrates until the program's first `count` migrations have run. */
export function migrateTo(session: Session, program: Program, count = Infinity): Promise<void> {
  const wanted = levelsOf(program).slice(0, count);
  return migrate(
    session,
    Object.fromEntries(Object.entries(program.migrations).filter(([name]) => wanted.includes(name))),
  );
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
