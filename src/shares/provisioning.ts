import type { RouteEntry } from '../../db/index.js';
import {
  joinUrl,
  Problem,
  parseJsonIfAny,
  parseWebUrl,
  readAllocatedUri,
  secondsAfter,
  toProblem,
  writeProvisioning,
} from '../ocm/index.js';
import { type Deps, post } from '../peers/index.js';
import { MAX_AGE_SECONDS, MAX_AHEAD_SECONDS } from '../signatures/index.js';
import { tellPeerIfReady } from './queue.js';
import { findShare, isLive, lockShare, ownerAddress, type Route, routesOf, toOutgoing, updateRoute } from './record.js';

/** After this long, a Protocol Server refuses a request that was held up on its way. */
const SIGNATURE_LIFE_SECONDS = MAX_AGE_SECONDS + MAX_AHEAD_SECONDS;

function callIntegrationApi(deps: Deps, route: Route, path: 'shares' | 'revoke', body: object) {
  const step = `${path === 'shares' ? 'provisioning' : 'revoking'} at the Protocol Server "${route.name}"`;
  if (!route.integration_api) throw new Problem('refused', `${step}: its pairing has no integrationApi`);
  return post(deps, {
    step,
    url: joinUrl(route.integration_api, path),
    body: JSON.stringify(body),
    to: 'protocol-server',
  });
}

/** Gives one Protocol Server the share as it stands. The attempt is recorded first: no answer is not "no". */
export async function provision(deps: Deps, providerId: string, pairingId: number): Promise<void> {
  const attempt = await deps.db.transaction().execute(async (tx) => {
    const share = await lockShare(tx, providerId);
    const routes = await routesOf(tx, providerId);
    const route = routes.find(({ id }) => id === pairingId);
    if (!route || !isLive(share, deps.clock())) return undefined;
    const repeat_at = secondsAfter(deps.clock(), SIGNATURE_LIFE_SECONDS);
    await updateRoute(tx, providerId, pairingId).set({ attempted: true, repeat_at }).execute();
    return { route, revision: share.revision, body: writeProvisioning(toOutgoing(deps.site, share, routes)) };
  });
  if (!attempt) return;
  const { route, revision, body } = attempt;
  const { attempted, repeat_at } = route;

  const answer = await callIntegrationApi(deps, route, 'shares', body).catch(async (error: unknown) => {
    if (!toProblem(error).facts.mayHaveArrived) {
      await updateRoute(deps.db, providerId, pairingId).set({ attempted, repeat_at }).execute();
    }
    throw error;
  });
  await deps.outbox.commit(async (tx) => {
    const share = await lockShare(tx, providerId);
    const allocation = parseJsonIfAny(answer.body);
    const entries = route.entries.map((entry) => allocate(route, entry, allocation, share.announced));
    await updateRoute(tx, providerId, pairingId)
      .set({ revision, repeat_at, entries: JSON.stringify(entries) })
      .execute();
    await tellPeerIfReady(tx, share);
  });
}

/** Takes the `uri` that the Protocol Server chose. What the peer has been told cannot change; where we relay to can. */
function allocate(route: Route, entry: RouteEntry, answer: unknown, announced: boolean): RouteEntry {
  const given = readAllocatedUri(answer, entry.protocol);
  const base = route.protocols[entry.protocol]?.uri;
  const uri = given && base && parseWebUrl(given, joinUrl(base, ''))?.href;
  if (!uri || uri === entry.uri) return entry;
  if (entry.relayed) return { ...entry, allocatedUri: uri };
  return announced ? entry : { ...entry, uri };
}

export async function revoke(deps: Deps, providerId: string, pairingId: number): Promise<void> {
  const share = await findShare(deps.db, providerId);
  const route = (await routesOf(deps.db, providerId)).find(({ id }) => id === pairingId);
  if (share && route?.attempted) {
    await callIntegrationApi(deps, route, 'revoke', { sender: ownerAddress(deps.site, share), providerId });
  }
}
