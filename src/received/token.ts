import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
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
const POLL_MS = 50;

interface Token {
  readonly token: string;
  readonly expiresAt: Date;
}

/** One exchange at a time across all replicas, because Nextcloud revokes the previous token at each. */
export async function keptToken(deps: Deps, root: ReceivedRow, renew: boolean): Promise<Token> {
  const { db, vault, clock } = deps;
  const update = db.updateTable('received').where('id', '=', root.id);
  const spent = renew ? (await readReceived(db, root.id)).token_sealed : null;
  const deadline = performance.now() + LONGEST_WAIT_MS;
  for (; performance.now() < deadline; await sleep(POLL_MS)) {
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
      .executeTakeFirst();
    if (claim.numUpdatedRows === 0n) continue;
    try {
      const { token, expiresAt, lifetimeSeconds } = await ask();
      const token_renew_at = secondsAfter(expiresAt, -Math.min(60, lifetimeSeconds / 5));
      const fields = { token_sealed: await vault.seal(token), token_expires_at: expiresAt, token_renew_at };
      // A change that came meanwhile may be missing from this token.
      const unchanged = sql<boolean>`permissions = ${share.permissions} and expires_at is not distinct from ${share.expires_at}`;
      const saved = await update.set(fields).where('ended_at', 'is', null).where(unchanged).executeTakeFirst();
      if (saved.numUpdatedRows > 0n) return { token, expiresAt };
    } finally {
      await update.set({ exchanging_until: null }).execute();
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
