import type { RouteEntry } from '../../db/index.js';
import {
  DIALECTS,
  type Discovery,
  Problem,
  type ResourceSupport,
  requireSupport,
  toProblem,
  usesCodeFlow,
} from '../ocm/index.js';
import { chooseMode } from '../pairings/index.js';
import { type Deps, discover, requireNotDenied } from '../peers/index.js';
import { publish } from './queue.js';
import {
  findShare,
  lockShare,
  protocolsOf,
  type Route,
  routesOf,
  type ShareRow,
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
  const peer = await discover(deps, found.peer, (discovery) => plan(deps, found, before, discovery));
  await deps.outbox.commit(async (tx) => {
    // Held, so that no pairing loses the mode that is being chosen. Pairings are always locked before shares.
    const ids = before.map(({ id }) => id);
    await tx.selectFrom('pairings').select('id').where('id', 'in', ids).orderBy('name').forShare().execute();
    const share = await lockShare(tx, providerId);
    if (share.ended_at || share.mode !== null) return;
    const { routes, ...fields } = plan(deps, share, await routesOf(tx, providerId), peer);
    await updateShare(tx, providerId).set(fields).execute();
    for (const { id, ...route } of routes) await updateRoute(tx, providerId, id).set(route).execute();
    if (routes.length < before.length) {
      await tx
        .deleteFrom('routes')
        .where('provider_id', '=', providerId)
        .where(
          'pairing_id',
          'not in',
          routes.map(({ id }) => id),
        )
        .execute();
    }
    await publish(tx, { ...share, ...fields });
  });
}

function plan({ stringsOnly }: Deps, share: ShareRow, wanted: readonly Route[], discovered: Discovery) {
  const peer = { ...discovered, codeFlow: usesCodeFlow(discovered, stringsOnly) };
  try {
    const support = requireSupport(peer, {
      resourceType: share.resource_type,
      shareType: share.share_type,
      needsMfa: share.needs_mfa,
    });
    const fitted = wanted.map((route) => ({
      ...route,
      entries: route.entries.flatMap((entry) => fit(entry, peer, support) ?? []),
    }));
    const offered = protocolsOf(fitted);
    const left_out = protocolsOf(wanted).filter((protocol) => !offered.includes(protocol));
    if (offered.length === 0)
      throw new Problem('refused', `it does not receive ${left_out.join(' or ')} shares in a way that we serve`);
    const routes = fitted.filter(({ entries, token_server }) => entries.length > 0 || token_server);
    const mode = chooseMode(routes, peer.codeFlow);
    return {
      mode,
      left_out,
      must_exchange: mode !== 'introspected' || peer.codeFlow,
      min_token_seconds: DIALECTS[peer.dialect].shortestTokenSeconds,
      peer_resource_type: support.name,
      routes: routes.map(({ id, modes, entries, token_server }) => ({
        id,
        provisioned: token_server !== null || (mode !== 'self-contained' && modes.includes('provisioned')),
        entries: JSON.stringify(entries),
      })),
    };
  } catch (error) {
    throw toProblem(error).during(`sharing with ${share.peer}`);
  }
}

/** The entry as this peer can use it, if it can. One that it does not know would sink the whole share. */
function fit(entry: RouteEntry, peer: Discovery, support: ResourceSupport): RouteEntry | undefined {
  if (entry.protocol === 'webdav') return entry;
  if (DIALECTS[peer.dialect].shareForm !== 'multi') return undefined;
  if (entry.protocol === 'ssh') return support.receivesSsh ? entry : undefined;
  const targets = entry.targets?.filter((target) => support.webappTargets.includes(target));
  return peer.codeFlow && targets?.length ? { ...entry, targets } : undefined;
}
