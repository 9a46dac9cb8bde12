// A deny reaches Protocol Servers through provisioning: `provision` withdraws the share of a denied peer, and restores it
// once the deny is lifted. This module has that run again for every share that a change of the rules concerns.
import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { z } from 'zod';
import { lockName, lockNameShared, type Tx } from '../database/index.js';
import { enqueue, type Handler, MAX_PROMPT_JOBS, priorityOf } from '../outbox/index.js';
import { type Deps, ruleCovers } from '../peers/index.js';
import { pairingJob } from './queue.js';
import type { Route } from './record.js';

const LOCK = 'deny rules';
const KIND = 'peer.reprovision';
const BATCH = 1000;

/** `host` may be a wildcard. The shares up to the sequence number `after` are done. */
const cursor = z.object({ host: z.string(), after: z.string() });

function queueBatch(tx: Tx, payload: z.output<typeof cursor>): Promise<void> {
  return enqueue(tx, { kind: KIND, subject: randomUUID(), destination: 'peer rules', payload });
}

/** Keeps a deny from coming between a look at the peer's rules and the record of a provisioning attempt. */
export function holdDenyRules(tx: Tx): Promise<void> {
  return lockNameShared(tx, LOCK);
}

/** Runs a change of the rules for `host`. If that adds or lifts a deny, the host's live shares are provisioned again. */
export async function followDeny<T>(tx: Tx, host: string, change: () => Promise<T>): Promise<T> {
  await lockName(tx, LOCK);
  const deny = tx.selectFrom('peers').select('host').where('host', '=', host).where('trust', '=', 'deny').limit(1);
  const before = await deny.execute();
  const result = await change();
  if ((await deny.execute()).length !== before.length) await queueBatch(tx, { host, after: '0' });
  return result;
}

export function denyJobs({ outbox }: Deps): Record<typeof KIND, Handler> {
  return {
    [KIND]: {
      run: ({ payload }) => outbox.commit((tx) => reprovisionBatch(tx, cursor.parse(payload))),
      giveUp: async () => false,
    },
  };
}

async function reprovisionBatch(tx: Tx, { host, after }: z.output<typeof cursor>): Promise<void> {
  const { rows } = await sql<Pick<Route, 'provider_id' | 'pairing_id' | 'attempted'> & { seq: string }>`
    select seq, provider_id, pairing_id, attempted from routes join (
      select seq, provider_id from shares, (values (${host}::text)) rule (host)
      where seq > ${after} and ended_at is null and ${sql.raw(ruleCovers('peer_host'))}
      order by seq limit ${BATCH}
    ) batch using (provider_id) order by seq
  `.execute(tx);
  const ids = [...new Set(rows.map(({ provider_id }) => provider_id))];
  const priority = priorityOf(after !== '0' || ids.length > MAX_PROMPT_JOBS, true);
  // An earlier provisioning that has failed must not sit out its back-off ahead of this one.
  await sql`
    update outbox set run_at = now() where subject = any (${ids}::uuid[]) and kind = 'share.provision'
      and not leased and run_at > now()
  `.execute(tx);
  await enqueue(
    tx,
    rows.filter(({ attempted }) => attempted).map((route) => ({ ...pairingJob('share.provision', route), priority })),
  );
  const last = rows.at(-1);
  if (last && ids.length === BATCH) await queueBatch(tx, { host, after: last.seq });
}
