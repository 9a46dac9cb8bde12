import { type RawBuilder, sql } from 'kysely';

/** SQL for the state of a sent or received share, counting an expiry that has not been swept yet. */
export function stateAt(now: Date): RawBuilder<string> {
  return sql`case when ended_at is null and expires_at <= ${now} then 'expired' else state end`;
}
