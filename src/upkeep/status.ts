import { sql } from 'kysely';
import { z } from 'zod';
import { type Database, stateAt } from '../database/index.js';
import { checkPairing, currentPairings } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';

const counts = z.record(z.string(), z.int());
const backlog = z.object({ depth: z.int(), failing: z.int(), oldestSeconds: z.int() });

export const statusView = z
  .object({
    publicUrl: z.string(),
    database: z.string().describe("PostgreSQL's version"),
    signingKey: z.string(),
    users: z.int(),
    shares: counts.describe('By state'),
    received: counts,
    outbox: backlog,
    pairings: z.record(z.string(), z.boolean()).describe('Whether each passes its check'),
  })
  .meta({ id: 'Status' });

export function outboxBacklog(db: Database): Promise<z.infer<typeof backlog>> {
  return db
    .selectFrom('outbox')
    .select([
      sql<number>`count(*)::int`.as('depth'),
      sql<number>`count(last_error)::int`.as('failing'),
      sql<number>`coalesce(extract(epoch from now() - min(created_at)), 0)::int`.as('oldestSeconds'),
    ])
    .executeTakeFirstOrThrow();
}

export async function pairingHealth(deps: Deps): Promise<Record<string, boolean>> {
  const pairings = await currentPairings(deps.db).orderBy('name').execute();
  return Object.fromEntries(
    await Promise.all(pairings.map(async ({ name }) => [name, (await checkPairing(deps, name)).ok])),
  );
}

export async function databaseFacts(db: Database): Promise<{ version: string; now: Date }> {
  return db
    .selectNoFrom([
      sql<string>`split_part(current_setting('server_version'), ' ', 1)`.as('version'),
      sql<Date>`now()`.as('now'),
    ])
    .executeTakeFirstOrThrow();
}

export async function readStatus(deps: Deps): Promise<z.infer<typeof statusView>> {
  const { db, site, keyring, clock } = deps;
  const count = sql<number>`count(*)::int`.as('count');
  const byState = async (table: 'shares' | 'received', only = sql<boolean>`true`) => {
    const rows = await db
      .selectFrom(table)
      .select([stateAt(clock()).as('label'), count])
      .where(only)
      .groupBy('label')
      .orderBy('label')
      .execute();
    return Object.fromEntries(rows.map(({ label, count }) => [label, count]));
  };
  return {
    publicUrl: site.origin,
    database: (await databaseFacts(db)).version,
    signingKey: (await keyring.signer()).id,
    users: (await db.selectFrom('users').select(count).executeTakeFirstOrThrow()).count,
    shares: await byState('shares'),
    received: await byState('received', sql<boolean>`user_id is not null`),
    outbox: await outboxBacklog(db),
    pairings: await pairingHealth(deps),
  };
}
