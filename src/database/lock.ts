import { sql } from 'kysely';
import type { Tx } from './connect.js';

/** Makes the transactions that name the same thing run one after the other, where there is no row to lock. */
export async function lockName(tx: Tx, name: string): Promise<void> {
  await sql`select pg_advisory_xact_lock(hashtextextended(${name}, 0))`.execute(tx);
}

/** Waits for a `lockName` of the same name, and keeps one out, but runs beside other shared holders. */
export async function lockNameShared(tx: Tx, name: string): Promise<void> {
  await sql`select pg_advisory_xact_lock_shared(hashtextextended(${name}, 0))`.execute(tx);
}
