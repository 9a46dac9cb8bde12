import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type { Database } from '../database/index.js';
import {
  hasPassed,
  Problem,
  parseJsonIfAny,
  readTokenResponse,
  secondsAfter,
  writeTokenRequest,
} from '../ocm/index.js';
import { type Deps, post, rediscover } from '../peers/index.js';
import { type ReceivedRow, readReceived, requireLive } from './record.js';
import { requireOwnSecret } from './speak.js';

/** Longer than a call can take. */
const EXCHANGE_LEASE_SECONDS = 15;
/** Enough to sit out the lease of a replica that has died, and then to make the call. */
const LONGEST_WAIT_MS = 2 * EXCHANGE_LEASE_SECONDS * 1000;
/** While another replica has the lease, the wait between two looks doubles from the first to the second. */
const [FIRST_POLL_MS, LAST_POLL_MS] = [25, 1000];

interface Token {
  readonly token: string;
  readonly expiresAt: Date;
}

/** By database, since one process may run several servers. */
const flights = new WeakMap<Database, Map<string, Promise<Token>>>();

/** Callers that want a share's token at the same time share one look-up and one exchange. */
export function keptToken(deps: Deps, root: ReceivedRow, renew: boolean): Promise<Token> {
  const inFlight = flights.get(deps.db) ?? new Map<string, Promise<Token>>();
  flights.set(deps.db, inFlight);
  // A caller that has seen a change of the share must not get a token from before it.
  const key = JSON.stringify([root.id, renew, root.permissions, root.expires_at]);
  const pending = inFlight.get(key) ?? readOrExchange(deps, root, renew).finally(() => inFlight.delete(key));
  inFlight.set(key, pending);
  return pending;
}

/** One exchange at a time across all replicas, because Nextcloud revokes the previous token at each. */
async function readOrExchange(deps: Deps, root: ReceivedRow, renew: boolean): Promise<Token> {
  const { db, vault, clock } = deps;
  const update = db.updateTable('received').where('id', '=', root.id);
  const spent = renew ? (await readReceived(db, root.id)).token_sealed : null;
  const deadline = performance.now() + LONGEST_WAIT_MS;
  for (let looks = 0; performance.now() < deadline; await sleep(Math.min(FIRST_POLL_MS * 2 ** looks++, LAST_POLL_MS))) {
    const share = await readReceived(db, root.id);
    const { token_sealed: kept, token_expires_at: expiresAt } = share;
    requireLive(share, clock());
    if (kept && kept !== spent && expiresAt && !hasPassed(share.token_renew_at, clock()))
      return { token: await vault.open(kept), expiresAt };
    const ask = await prepareExchange(deps, share, share.secret_sealed);
    const claim = await update
      .set({ exchanging_until: sql`now() + make_interval(secs => ${EXCHANGE_LEASE_SECONDS})` })
      .where(sql<boolean>`coalesce(exchanging_until < now(), true)`)
      .where('token_sealed', 'is not distinct from', kept)
      .returning(sql<string>`exchanging_until::text`.as('until'))
      .executeTakeFirst();
    if (!claim) continue;
    // The lease's end is its fencing token: once another has taken it over, this try neither saves nor releases.
    const whileHeld = update.where(sql<boolean>`exchanging_until = ${claim.until}`);
    try {
      const { token, expiresAt, lifetimeSeconds } = await ask();
      const token_renew_at = secondsAfter(expiresAt, -Math.min(60, lifetimeSeconds / 5));
      const fields = { token_sealed: await vault.seal(token), token_expires_at: expiresAt, token_renew_at };
      // A change that came meanwhile may be missing from this token.
      const unchanged = sql<boolean>`permissions = ${share.permissions} and expires_at is not distinct from ${share.expires_at}`;
      const saved = await whileHeld.set(fields).where('ended_at', 'is', null).where(unchanged).executeTakeFirst();
      if (saved.numUpdatedRows > 0n) return { token, expiresAt };
    } finally {
      await whileHeld.set({ exchanging_until: null }).execute();
    }
  }
  throw new Problem('unavailable', 'other requests are still waiting for a token for this share', {
    retryAfterSeconds: 5,
  });
}

/** Discovers the sender, and returns the one call that exchanges a secret there. */
export async function prepareExchange(deps: Deps, share: ReceivedRow, sealedSecret: string | null) {
  const { peer } = share;
  const step = `exchanging the secret at ${peer}`;
  const to = await rediscover(deps, peer);
  const url = to.tokenEndPoint;
  if (!url || !sealedSecret) throw new Problem('refused', `${step}: its discovery names no tokenEndPoint`);
  const secret = await deps.vault.open(sealedSecret);
  await requireOwnSecret(deps, share, url, secret);
  return async () => {
    const asked = deps.clock();
    const answer = await post(deps, { step, url, body: writeTokenRequest(secret, deps.site.server), to, secret });
    const granted = readTokenResponse(parseJsonIfAny(answer.body));
    if (!granted) throw new Problem('unreachable', `${step}: its answer holds no Bearer access_token`);
    return { ...granted, expiresAt: secondsAfter(asked, granted.lifetimeSeconds) };
  };
}
