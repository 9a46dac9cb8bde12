import type { RouteEntry } from '../../db/index.js';
import {
  type Discovery,
  joinUrl,
  Problem,
  parseWebUrl,
  requireSupport,
  type ShareEvent,
  toProblem,
  writeShare,
} from '../ocm/index.js';
import { chooseMode, offers } from '../pairings/index.js';
import { type Deps, notify, post, rediscover, requireNotDenied } from '../peers/index.js';
import { isProvisioned, publish } from './queue.js';
import {
  findShare,
  isLive,
  lockShare,
  type Route,
  routesOf,
  type ShareRow,
  toOutgoing,
  updateRoute,
  updateShare,
} from './record.js';

/** Discovers the peer, and settles how the share will be served. */
export async function prepare(deps: Deps, providerId: string): Promise<void> {
  const found = await findShare(deps.db, providerId);
  if (!found || found.mode !== null) return;
  await requireNotDenied(deps.db, found.peer);
  const before = await routesOf(deps.db, providerId);
  // A cached document may lack what the peer has gained since, so a refusal gets a second look.
  const peer = await deps.directory.withDiscovery(found.peer, (discovery) => {
    plan(found, before, discovery);
    return discovery;
  });
  await deps.outbox.commit(async (tx) => {
    // Held, so that no pairing loses the mode that is being chosen. Pairings are always locked before shares.
    const ids = before.map(({ id }) => id);
    await tx.selectFrom('pairings').select('id').where('id', 'in', ids).orderBy('name').forShare().execute();
    const share = await lockShare(tx, providerId);
    if (share.ended_at || share.mode !== null) return;
    const { routes, ...fields } = plan(share, await routesOf(tx, providerId), peer);
    await updateShare(tx, providerId).set(fields).execute();
    for (const { id, ...route } of routes) await updateRoute(tx, providerId, id).set(route).execute();
    await publish(tx, { ...share, ...fields });
  });
}

function plan(share: ShareRow, routes: readonly Route[], peer: Discovery) {
  try {
    const support = requireSupport(peer, share.resource_type);
    const mode = chooseMode(routes, peer.codeFlow);
    const fit = (entry: RouteEntry): RouteEntry => {
      if (entry.protocol !== 'webapp') return entry;
      const targets = entry.targets?.filter((target) => support.webappTargets.includes(target));
      if (!peer.codeFlow || !targets?.length) throw new Problem('refused', 'it cannot open this web app');
      return { ...entry, targets };
    };
    return {
      mode,
      must_exchange: peer.codeFlow,
      peer_resource_type: support.name,
      routes: routes.map(({ id, modes, entries }) => ({
        id,
        provisioned: mode !== 'self-contained' && modes.includes('provisioned'),
        entries: JSON.stringify(entries.map(fit)),
      })),
    };
  } catch (error) {
    throw toProblem(error).during(`sharing with ${share.peer}`);
  }
}

/** Sends the Share Creation Notification. The share is live from the moment it leaves. */
export async function announce(deps: Deps, providerId: string): Promise<void> {
  const { db, site, vault } = deps;
  const found = await findShare(db, providerId);
  if (found?.state !== 'pending') return;
  await requireNotDenied(db, found.peer);
  const to = await rediscover(deps, found.peer);
  const secret = await vault.open(found.secret_sealed);
  const advertised = (await offers(db)).get(found.peer_resource_type ?? found.resource_type)?.webdav;
  const ownRoot = advertised && parseWebUrl(advertised, site.origin)?.href;

  const attempt = await db.transaction().execute(async (tx) => {
    const share = await lockShare(tx, providerId);
    if (share.state !== 'pending' || !isLive(share, deps.clock())) return undefined;
    if (share.announcement_sealed) return { repeat: true, body: await vault.open(share.announcement_sealed) };
    const routes = await routesOf(tx, providerId);
    if (!isProvisioned(share, routes)) {
      // It was changed while this job waited. The provisioning of that change will queue another.
      await updateShare(tx, providerId).set({ queued_revision: 0 }).execute();
      return undefined;
    }
    const body = JSON.stringify(writeShare(toOutgoing(site, share, routes), secret, to, ownRoot));
    await updateShare(tx, providerId)
      .set({ announced: true, announcement_sealed: await vault.seal(body) })
      .execute();
    return { repeat: false, body };
  });
  if (!attempt) return;

  const stillPending = updateShare(db, providerId).where('state', '=', 'pending');
  try {
    // A peer that already has the share from a try whose answer we lost may call the repeat a conflict.
    const expect = attempt.repeat ? [409] : [];
    const url = joinUrl(to.endPoint, 'shares');
    await post(deps, { step: `sending the share to ${found.peer}`, url, body: attempt.body, to, secret, expect });
  } catch (error) {
    if (!attempt.repeat && !toProblem(error).facts.mayHaveArrived) {
      await stillPending.set({ announced: false, announcement_sealed: null }).execute();
    }
    throw error;
  }
  await stillPending.set({ state: 'sent', announcement_sealed: null }).execute();
}

/** Tells the peer of a change or of the end, as things stand now. */
export async function tellPeer(deps: Deps, providerId: string, type: ShareEvent): Promise<void> {
  const share = await findShare(deps.db, providerId);
  if (!share?.announced) return;
  const rights = type === 'SHARE_CHANGE_PERMISSION' && { permissions: share.permissions, expiresAt: share.expires_at };
  const secret = await deps.vault.open(share.secret_sealed);
  const notice = { type, providerId, senderDomain: deps.site.server, secret, ...rights };
  await notify(deps, share.peer, notice, share.peer_resource_type ?? share.resource_type);
}
