// Every connection of a server holds this lock shared, and whoever puts the data under another secret key holds it
// alone, for one transaction. Behind a pooler, a server holds it only in each transaction that may write.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Session } from './session.js';
import type { Scope } from './settings.js';

const LOCK = "hashtextextended('secret key of ' || coalesce(current_schema(), ''), 0)";
const PATIENCE_MS = 1000;

async function tryLock(session: Session, how: string): Promise<boolean> {
  return (await session.query<{ held: boolean }>(`select ${how}(${LOCK}) as held`)).rows[0]?.held === true;
}

/** False while the key is being changed. */
export function shareKeyLock(session: Session, scope: Scope): Promise<boolean> {
  return tryLock(session, scope === 'session' ? 'pg_try_advisory_lock_shared' : 'pg_try_advisory_xact_lock_shared');
}

/** Waits until a change of the key has been committed or taken back. */
export async function awaitKeyLock(session: Session): Promise<void> {
  await session.query(`select pg_advisory_xact_lock_shared(${LOCK})`);
}

/** False while a server is connected. It never queues for the lock, which would shut out that server's connections. */
export async function claimKeyLock(session: Session): Promise<boolean> {
  // The connections of a server that has just stopped take a moment to go.
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    if (await tryLock(session, 'pg_try_advisory_xact_lock')) return true;
  }
  return false;
}
