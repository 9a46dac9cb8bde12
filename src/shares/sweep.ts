import { sql } from 'kysely';
import { hasPassed, secondsAfter } from '../ocm/index.js';
import { enqueue } from '../outbox/index.js';
import { currentPairings } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';
import { endShare, windUpEnded } from './ending.js';
import { PAIRING_DESTINATION, pairingJob } from './queue.js';
import { lockShare, updateRoute } from './record.js';

const BATCH = 200;

/** Does what the passing of time calls for. Any number of replicas may run it at once. */
export async function sweepShares(deps: Deps): Promise<void> {
  await windUpEnded(deps);
  await expire(deps);
  await repeatUnanswered(deps);
  await refresh(deps);
}

async function expire(deps: Deps): Promise<void> {
  const { db, outbox, clock } = deps;
  const now = clock();
  const due = db
    .selectFrom('shares')
    .select('provider_id')
    .where('ended_at', 'is', null)
    .where('expires_at', '<=', now);
  for (const { provider_id } of await due.limit(BATCH).execute()) {
    await outbox.commit(async (tx) => {
      const share = await lockShare(tx, provider_id);
      if (hasPassed(share.expires_at, now)) await endShare(tx, { ...deps, bulk: true }, share, 'expired');
    });
  }
}

/**
 * A provisioning request that got no answer may arrive after a later one, or after the revocation. Once its signature
 * has run out it cannot, so the latest word is then said once more.
 */
async function repeatUnanswered({ db, outbox, clock }: Deps): Promise<void> {
  const now = clock();
  const idle = sql<boolean>`not exists (
    select from outbox where subject = routes.provider_id and destination = ${PAIRING_DESTINATION} || routes.pairing_id
  )`;
  const due = db.selectFrom('routes').select(['provider_id', 'pairing_id']).where('repeat_at', '<=', now).where(idle);
  for (const { provider_id, pairing_id } of await due.limit(BATCH).execute()) {
    await outbox.commit(async (tx) => {
      const share = await lockShare(tx, provider_id);
      const claim = updateRoute(tx, provider_id, pairing_id)
        .where('repeat_at', '<=', now)
        .where(idle)
        .set({ repeat_at: null });
      if ((await claim.executeTakeFirst()).numUpdatedRows === 0n) return;
      const route = { provider_id, pairing_id };
      await enqueue(
        tx,
        share.ended_at ? pairingJob('share.revoke', route) : pairingJob('share.provision', route, true),
      );
    });
  }
}

/** A Protocol Server may let a record lapse, so a pairing can ask for its shares to be provisioned again and again. */
async function refresh({ db, outbox, clock }: Deps): Promise<void> {
  for (const { id, reprovision_seconds } of await currentPairings(db)
    .where('reprovision_seconds', 'is not', null)
    .execute()) {
    const stale = secondsAfter(clock(), -(reprovision_seconds ?? 0));
    const due = db
      .selectFrom('routes')
      .select('provider_id')
      .where('pairing_id', '=', id)
      .where('confirmed_at', '<=', stale);
    for (const { provider_id } of await due.limit(BATCH).execute()) {
      await outbox.commit(async (tx) => {
        await lockShare(tx, provider_id);
        const claim = updateRoute(tx, provider_id, id).where('confirmed_at', '<=', stale).set({ confirmed_at: null });
        if ((await claim.executeTakeFirst()).numUpdatedRows > 0n)
          await enqueue(tx, pairingJob('share.provision', { provider_id, pairing_id: id }, true));
      });
    }
  }
}
