import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { z } from 'zod';
import {
  type Discovery,
  hasPassed,
  Problem,
  parseJsonIfAny,
  readTokenResponse,
  secondsAfter,
  toProblem,
  webdavUrl,
  writeTokenRequest,
} from '../ocm/index.js';
import { type Deps, post, rediscover, requireNotDenied } from '../peers/index.js';
import { noReceived, type ReceivedRow, receivedById, stateOf } from './view.js';

/** Longer than a call can take. */
const EXCHANGE_LEASE_SECONDS = 15;
const POLL_MS = 50;

export const accessInput = z.strictObject({
  protocol: z.literal('webdav').default('webdav'),
  renew: z.boolean().default(false).describe('Get a new token, as after a 401'),
});

export const accessView = z
  .object({
    url: z.string(),
    authorization: z.string().describe('The value of the Authorization header'),
    expiresAt: z.iso.datetime().optional(),
  })
  .meta({ id: 'Access' });
type Access = z.infer<typeof accessView>;
type Credential = Omit<Access, 'url'>;

/** All that a WebDAV client needs to open a received share. */
export async function accessShare(deps: Deps, id: string, { renew }: z.output<typeof accessInput>): Promise<Access> {
  const share = await requireAccepted(deps, id);
  const {
    peer,
    protocols: { webdav },
  } = share;
  await requireNotDenied(deps.db, peer);
  const sender = await rediscover(deps, peer);
  const url = webdavUrl(webdav.uri, share.resource_type, sender);
  if (!url) throw new Problem('refused', `the share has a relative uri, and ${peer} advertises no WebDAV root`);
  // The client will go where we point it, so the sender gets no further into our network this way.
  const refusal = deps.http.refusal(url);
  if (refusal) throw new Problem('blocked', `the share's address is not one to open: ${refusal}`);

  if (webdav.mustExchange || sender.tokenEndPoint) {
    try {
      return { url: url.href, ...(await token(deps, id, sender, renew ? share.token_sealed : null)) };
    } catch (error) {
      if (webdav.mustExchange || toProblem(error).code !== 'refused') throw error;
    }
  }
  return { url: url.href, authorization: `Bearer ${await deps.vault.open(share.secret_sealed)}` };
}

async function requireAccepted({ db, clock }: Deps, id: string): Promise<ReceivedRow> {
  const share = await receivedById(db, id).executeTakeFirstOrThrow(noReceived);
  const state = stateOf(share, clock());
  if (state === 'accepted') return share;
  throw new Problem(
    'conflict',
    state === 'pending' ? 'accept this share first' : `this share has ended: it is ${state}`,
  );
}

/** One exchange at a time across all replicas, because Nextcloud revokes the previous token at each. */
async function token(deps: Deps, id: string, sender: Discovery, spent: string | null): Promise<Credential> {
  const { db, vault, clock } = deps;
  const update = db.updateTable('received').where('id', '=', id);
  for (
    const deadline = performance.now() + 2000 * EXCHANGE_LEASE_SECONDS;
    performance.now() < deadline;
    await sleep(POLL_MS)
  ) {
    const share = await requireAccepted(deps, id);
    const { token_sealed: kept, token_expires_at: expiry } = share;
    if (kept && kept !== spent && expiry && !hasPassed(share.token_renew_at, clock())) {
      return bearer(await vault.open(kept), expiry);
    }
    const claim = await update
      .set({ exchanging_until: sql`now() + make_interval(secs => ${EXCHANGE_LEASE_SECONDS})` })
      .where(sql<boolean>`coalesce(exchanging_until < now(), true)`)
      .where('token_sealed', 'is not distinct from', kept)
      .executeTakeFirst();
    if (claim.numUpdatedRows === 0n) continue;
    try {
      const asked = clock();
      const { token, lifetimeSeconds } = await exchange(deps, share, sender);
      const token_expires_at = secondsAfter(asked, lifetimeSeconds);
      const token_renew_at = secondsAfter(token_expires_at, -Math.min(60, lifetimeSeconds / 5));
      const fields = { token_sealed: await vault.seal(token), token_expires_at, token_renew_at };
      // A change that came meanwhile may be missing from this token.
      const unchanged = sql<boolean>`permissions = ${share.permissions} and expires_at is not distinct from ${share.expires_at}`;
      const saved = await update.set(fields).where('ended_at', 'is', null).where(unchanged).executeTakeFirst();
      if (saved.numUpdatedRows > 0n) return bearer(token, token_expires_at);
    } finally {
      await update.set({ exchanging_until: null }).execute();
    }
  }
  throw new Problem('unavailable', 'other requests are still waiting for a token for this share', {
    retryAfterSeconds: 5,
  });
}

function bearer(token: string, expiry: Date): Credential {
  return { authorization: `Bearer ${token}`, expiresAt: expiry.toISOString() };
}

async function exchange(deps: Deps, share: ReceivedRow, to: Discovery) {
  const step = `exchanging the secret at ${share.peer}`;
  if (!to.tokenEndPoint) throw new Problem('refused', `${step}: its discovery names no tokenEndPoint`);
  const secret = await deps.vault.open(share.secret_sealed);
  const answer = await post(deps, {
    step,
    url: to.tokenEndPoint,
    body: writeTokenRequest(secret, deps.site.server),
    to,
    secret,
  });
  const granted = readTokenResponse(parseJsonIfAny(answer.body));
  if (!granted) throw new Problem('unreachable', `${step}: its answer holds no Bearer access_token`);
  return granted;
}
