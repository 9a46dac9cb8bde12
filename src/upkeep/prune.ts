import { type RawBuilder, sql } from 'kysely';
import { secondsAfter } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';

const EVERY_SECONDS = 600;
const BATCH = 1000;

export interface Retention {
  /** For ended shares, used invites and answered requests. */
  readonly endedDays: number;
  readonly auditDays: number;
}

/** Returns a sweep that deletes what is past its retention, a batch at a time. A job is deleted as it finishes. */
export function createPruner({ endedDays, auditDays }: Retention): (deps: Deps) => Promise<void> {
  let due: Date | undefined;
  return async ({ db, clock }) => {
    const now = clock();
    if (due && now < due) return;
    const cutOff = secondsAfter(now, -endedDays * 86_400);
    const noJobFor = (id: string) => sql`not exists (select from outbox where outbox.subject = ${sql.ref(id)})`;
    const rules: Record<string, RawBuilder<unknown>> = {
      shares: sql`ended_at < ${cutOff} and ended_by is null and ${noJobFor('shares.provider_id')}
        and not exists (select from routes where routes.provider_id = shares.provider_id and repeat_at is not null)`,
      // A member's decline stays for as long as the group's share, or the member would be offered it again.
      received: sql`ended_at < ${cutOff} and parent_id is null and ${noJobFor('received.id')}`,
      invites: sql`created_at < ${cutOff} and (state <> 'open' or expires_at < ${cutOff})`,
      share_requests: sql`created_at < ${cutOff} and state <> 'pending' and ${noJobFor('share_requests.id')}`,
      pairings: sql`removed_at is not null and not exists (select from routes where pairing_id = pairings.id)`,
      keys: sql`retires_at < ${now}`,
      audit: sql`at < ${secondsAfter(now, -auditDays * 86_400)}`,
    };
    let more = false;
    for (const [name, rule] of Object.entries(rules)) {
      const table = sql.table(name);
      const { numAffectedRows } = await sql`
        delete from ${table} where ctid = any (array(select ctid from ${table} where ${rule} limit ${BATCH} for update skip locked))
      `.execute(db);
      more ||= Number(numAffectedRows) === BATCH;
    }
    if (!more) due = secondsAfter(now, EVERY_SECONDS);
  };
}
