// Every connection of a server holds this lock shared, and whoever puts the data under another secret key holds it
// alone. Both last until the connection ends.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Session } from './session.js';

const LOCK = "hashtextextended('secret key of ' || coalesce(current_schema(), ''), 0)";
const PATIENCE_MS = 1000;

async function tryLock(session: Session, how: string): Promise<boolean> {
  return (await session.query<{ held: boolean }>(`select ${how}(${LOCK}) as held`)).rows[0]?.held === true;
}

/** False while the key is being changed. */
export function shareKeyLock(session: Session): Promise<boolean> {
  return tryLock(session, 'pg_try_advisory_lock_shared');
}

/** Waits until a change of the key has been committed or taken back. */
export async function awaitKeyLock(session: Session): Promise<void> {
  await session.query(`select pg_advisory_lock_shared(${LOCK})`);
}

/** False while a server is connected. It never queues for the lock, which would shut out that server's connections. */
export async function claimKeyLock(session: Session): Promise<boolean> {
  // The connections of a server that has just stopped take a moment to go.
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    if (await tryLock(session, 'pg_try_advisory_lock')) return true;
  }
  return false;
}
