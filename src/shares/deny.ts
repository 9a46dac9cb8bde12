import { sql } from 'kysely';
import type { Tx } from '../database/index.js';
import { MAX_PROMPT_JOBS } from '../outbox/index.js';
import { ruleCovers } from '../peers/index.js';
import { PAIRING_DESTINATION } from './queue.js';

const LOCK = sql`hashtextextended('deny rules', 0)`;

/** Keeps a deny from coming between a look at the peer's rules and the record of a provisioning attempt. */
export async function holdDenyRules(tx: Tx): Promise<void> {
  await sql`select pg_advisory_xact_lock_shared(${LOCK})`.execute(tx);
}

/**
 * Runs a change of the rules for `host`, which may be a wildcard. If that adds or lifts a deny, the host's live shares
 * are provisioned again, which withdraws them from their Protocol Servers or restores them there.
 */
export async function followDeny<T>(tx: Tx, host: string, change: () => Promise<T>): Promise<T> {
  await sql`select pg_advisory_xact_lock(${LOCK})`.execute(tx);
  const deny = tx.selectFrom('peers').select('host').where('host', '=', host).where('trust', '=', 'deny').limit(1);
  const before = await deny.execute();
  const result = await change();
  if ((await deny.execute()).length === before.length) return result;
  await sql`
    with affected as (
      select provider_id, pairing_id, ${PAIRING_DESTINATION} || pairing_id as lane
      from shares join routes using (provider_id), (values (${host}::text)) rule (host)
      where ended_at is null and attempted and ${sql.raw(ruleCovers('peer_host'))}
    ), hastened as (
      update outbox set run_at = now() from affected where subject = provider_id and destination = lane and not leased
    )
    insert into outbox (kind, subject, destination, payload, bulk)
    select 'share.provision', provider_id, lane, jsonb_build_object('pairingId', pairing_id),
      count(*) over () > ${MAX_PROMPT_JOBS}
    from affected
  `.execute(tx);
  return result;
}
