import { type RawBuilder, sql } from 'kysely';

/** A filter on the state of a sent or received share, in a form that the index on the stored state can serve. */
export function inState(state: string, now: Date): RawBuilder<boolean> {
  const matches = sql<boolean>`${stateAt(now)} = ${state}`;
  return state === 'expired' ? matches : sql`state = ${state} and ${matches}`;
}

/** SQL for the state of a sent or received share, counting an expiry that has not been swept yet. */
export function stateAt(now: Date): RawBuilder<string> {
  return sql`case when ended_at is null and expires_at <= ${now} then 'expired' else state end`;
}
