import type { Tx } from '../database/index.js';
import {
  coarsePermissions,
  joinUrl,
  parseAddress,
  parseJsonIfAny,
  parseWebUrl,
  readRecipientKeys,
  type ShareEvent,
  toProblem,
  writeShare,
} from '../ocm/index.js';
import { holdLease, type Job } from '../outbox/index.js';
import { currentPairings, offersOf } from '../pairings/index.js';
import { type Deps, notify, post, rediscover, requireNotDenied } from '../peers/index.js';
import { endShare } from './ending.js';
import { assertSameSite } from './public-url.js';
import { isProvisioned, publish } from './queue.js';
import {
  findShare,
  isLive,
  lockShare,
  offersProtocol,
  protocolsOf,
  recordShare,
  routesOf,
  type ShareRow,
  secretAfterDelivery,
  toOutgoing,
  updateShare,
} from './record.js';

/** Sends the Share Creation Notification. The share is live from the moment it leaves. */
export async function announce(deps: Deps, job: Job): Promise<void> {
  const { db, site, vault } = deps;
  const providerId = job.subject;
  const found = await findShare(db, providerId);
  if (!found?.secret_sealed || found.ended_at) return;
  // An acceptance shows that a try whose answer we lost has arrived. Only SSH needs that answer itself.
  if (
    found.state !== 'pending' &&
    !(found.announcement_sealed && offersProtocol(await routesOf(db, providerId), 'ssh'))
  ) {
    return deps.outbox.commit((tx) => delivered(tx, deps, providerId));
  }
  await requireNotDenied(db, found.peer);
  assertSameSite(site, found);
  const to = await rediscover(deps, found.peer);
  const offers = offersOf(await currentPairings(db).orderBy('id').execute());
  const advertised = offers.get(found.peer_resource_type ?? found.resource_type)?.webdav;
  const ownRoot = advertised && parseWebUrl(advertised, site.origin)?.href;

  const attempt = await db.transaction().execute(async (tx) => {
    const share = await lockShare(tx, providerId);
    if (!share.secret_sealed || !isLive(share, deps.clock()) || !(await holdLease(tx, job))) return undefined;
    const secret = await vault.open(share.secret_sealed);
    if (share.announcement_sealed) return { repeat: true, secret, body: await vault.open(share.announcement_sealed) };
    const routes = await routesOf(tx, providerId);
    if (!isProvisioned(share, routes)) {
      // It was changed while this job waited. The provisioning of that change will queue another.
      await updateShare(tx, providerId).set({ queued_revision: 0 }).execute();
      return undefined;
    }
    const body = JSON.stringify(writeShare(toOutgoing(site, share, routes), secret, to, ownRoot, site.origin));
    await updateShare(tx, providerId)
      .set({ announced: true, announcement_sealed: await vault.seal(body) })
      .execute();
    return { repeat: false, secret, body };
  });
  if (!attempt) return;

  const { repeat, secret, body } = attempt;
  // A peer that already has the share from a try whose answer we lost may call the repeat a conflict.
  const letter = {
    step: `sending the share to ${found.peer}`,
    url: joinUrl(to.endPoint, 'shares'),
    body,
    to,
    secret,
    expect: repeat ? [409] : [],
  };
  const answer = await post(deps, letter).catch(async (error: unknown) => {
    if (!repeat && !toProblem(error).facts.mayHaveArrived) {
      await db.transaction().execute(async (tx) => {
        const { state } = await lockShare(tx, providerId);
        if (state === 'pending' && (await holdLease(tx, job)))
          await updateShare(tx, providerId).set({ announced: false, announcement_sealed: null }).execute();
      });
    }
    throw error;
  });
  await deps.outbox.commit((tx) => delivered(tx, deps, providerId, parseJsonIfAny(answer.body)));
}

/** `sent` never overwrites a later state: an acceptance may have overtaken the answer. */
async function delivered(tx: Tx, deps: Deps, providerId: string, answer?: unknown): Promise<void> {
  const share = await lockShare(tx, providerId);
  if (share.ended_at || !share.announcement_sealed) return;
  const routes = await routesOf(tx, providerId);
  const state = share.state === 'pending' ? 'sent' : share.state;
  await updateShare(tx, providerId)
    .set({ state, announcement_sealed: null, ...secretAfterDelivery(routes) })
    .execute();
  await recordShare(tx, deps, share, 'sent');
  if (!offersProtocol(routes, 'ssh')) return;
  const keys = readRecipientKeys(answer);
  if (keys.length > 0) return provisionKeys(tx, share, keys);
  const reason = `sending the share to ${share.peer}: its answer holds no usable SSH key; the recipient must add one there`;
  if (protocolsOf(routes).length === 1) return endShare(tx, deps, share, 'failed', reason);
  await updateShare(tx, providerId).set({ last_error: reason }).execute();
}

/** The keys make a revision of their own, of which the peer need not hear. */
async function provisionKeys(tx: Tx, share: ShareRow, recipient_keys: string[]): Promise<void> {
  const told = share.queued_revision >= share.revision;
  const fields = {
    recipient_keys,
    revision: share.revision + 1,
    queued_revision: share.queued_revision + (told ? 1 : 0),
  };
  await updateShare(tx, share.provider_id).set(fields).execute();
  await publish(tx, { ...share, ...fields });
}

/** Tells the peer of a change or of the end, as things stand now. */
export async function tellPeer(deps: Deps, providerId: string, type: ShareEvent): Promise<void> {
  const share = await findShare(deps.db, providerId);
  if (!share?.announced) return;
  assertSameSite(deps.site, share);
  const entries = (await routesOf(deps.db, providerId)).flatMap((route) => route.entries);
  const uri = entries.find(({ protocol }) => protocol === 'webdav')?.uri;
  await notify(deps, share.peer, {
    about: 'share',
    type,
    providerId,
    resourceType: share.peer_resource_type ?? share.resource_type,
    shareWith: parseAddress(share.share_with),
    secret: share.secret_sealed ? await deps.vault.open(share.secret_sealed) : undefined,
    ...(type === 'SHARE_CHANGE_PERMISSION' && {
      permissions: coarsePermissions(share.permissions),
      expiresAt: share.expires_at,
      uri,
    }),
  });
}
