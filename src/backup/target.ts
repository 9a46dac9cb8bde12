// Making room for a restore.
import { setTimeout as sleep } from 'node:timers/promises';
import { claimKeyLock, holdBackMigrations, LEDGER, type Session } from '../database/index.js';
import { errorCode, errorMessage, Problem } from '../ocm/index.js';
import { keyFits } from '../server/index.js';
import { appliedMigrations, quoted } from './catalog.js';
import { type Program, programOf, tablesMadeBy } from './schema.js';

const LOCK_PATIENCE_MS = 30_000;
const LOCK_NOT_AVAILABLE = '55P03';
const DEADLOCK = '40P01';

interface Plan {
  readonly programs: readonly Program[];
  /** That of the backup. */
  readonly program: Program;
  readonly secretKey: string;
  readonly force: boolean;
}

/** Drops our tables, in the restore's transaction. */
export async function clearTarget(session: Session, { programs, program, secretKey, force }: Plan): Promise<void> {
  const { rows } = await session.query<{ server_encoding: string }>('show server_encoding');
  if (rows[0]?.server_encoding !== 'UTF8')
    throw new Problem('unavailable', "the database of DATABASE_URL is not in UTF-8; create it with ENCODING 'UTF8'");
  await holdBackMigrations(session);
  const applied = await appliedMigrations(session);
  if (applied.length === 0) return;
  const present = programOf(programs, applied, 'the database', 'restore into a new database or data folder');
  if (present !== program)
    throw new Problem('conflict', `the backup is a ${program.name}'s, but the database is a ${present.name}'s`);
  if (force && !(await keyFits(session, secretKey)) && !(await claimKeyLock(session)))
    throw new Problem('conflict', 'a server is using this database with another OCM_SECRET_KEY; stop it first');

  const tables = (await tablesMadeBy(session, program, applied.length)).map(quoted);
  // Before the locks, so that a refusal holds up no server; and after them, for what came in between.
  if (!force) await requireEmpty(session, tables);
  await lockAll(session, [LEDGER, ...tables]);
  if (!force) await requireEmpty(session, tables);
  await session.query(`drop table ${tables}; delete from ${LEDGER}`).catch((error: unknown) => {
    throw new Problem('conflict', `${errorMessage(error)}; drop those, or restore into a new database`);
  });
}

async function requireEmpty(session: Session, tables: readonly string[]): Promise<void> {
  const filled: string[] = [];
  for (const table of tables) if ((await session.query(`select from ${table} limit 1`)).rowCount) filled.push(table);
  if (filled.length > 0)
    throw new Problem('conflict', `the database holds data (in ${filled.join(', ')}); add --force to replace it all`);
}

/** Steps back well before PostgreSQL would end a running server's transaction as a deadlock. */
async function lockAll(session: Session, tables: readonly string[]): Promise<void> {
  await session.query("set local lock_timeout = '200ms'; savepoint locks");
  for (const deadline = Date.now() + LOCK_PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    try {
      await session.query(`lock table ${tables}; set local lock_timeout = 0; release locks`);
      return;
    } catch (error) {
      if (errorCode(error) !== LOCK_NOT_AVAILABLE && errorCode(error) !== DEADLOCK) throw error;
      await session.query('rollback to locks');
    }
  }
  throw new Problem('unavailable', 'the tables stay in use, as they do during a backup; try again later');
}
