import type { RouteEntry } from '../../db/index.js';
import type { Tx } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import {
  joinUrl,
  Problem,
  parseJsonIfAny,
  parseWebUrl,
  readAllocatedUri,
  readMintedSecret,
  secondsAfter,
  sshUriField,
  toProblem,
  writeProvisioning,
} from '../ocm/index.js';
import { holdLease, type Job } from '../outbox/index.js';
import { adoptTokenServer } from '../pairings/index.js';
import { type Deps, post, standingOf } from '../peers/index.js';
import { looksLikeJwt, USUAL_WINDOW } from '../signatures/index.js';
import { tellPeerIfReady } from './queue.js';
import {
  findShare,
  isLive,
  lockShare,
  offersProtocol,
  ownerAddress,
  type Route,
  routesOf,
  toOutgoing,
  updateRoute,
  updateShare,
} from './record.js';
import { issuanceOf } from './terms.js';

/** After this long, a Protocol Server refuses a request that was held up on its way. */
const SIGNATURE_LIFE_SECONDS = USUAL_WINDOW.maxAgeSeconds + USUAL_WINDOW.maxAheadSeconds;

const stepAt = (route: Route, doing: string) =>
  `${doing} at the ${route.token_server ? 'Token' : 'Protocol'} Server "${route.name}"`;

function callIntegrationApi(deps: Deps, route: Route, doing: 'provisioning' | 'revoking', body: object) {
  const step = stepAt(route, doing);
  if (!route.integration_api) throw new Problem('refused', `${step}: its pairing has no integrationApi`);
  return post(deps, {
    step,
    url: joinUrl(route.integration_api, doing === 'revoking' ? route.revoke_path : 'shares'),
    body: JSON.stringify(body),
    to: 'protocol-server',
  });
}

/** Gives one Protocol Server the share as it stands. The attempt is recorded first: no answer is not "no". */
export async function provision(deps: Deps, job: Job, pairingId: number): Promise<void> {
  const providerId = job.subject;
  const attempt = await deps.db.transaction().execute(async (tx) => {
    const share = await lockShare(tx, providerId);
    const routes = await routesOf(tx, providerId);
    const route = routes.find(({ id }) => id === pairingId);
    if (!route || !isLive(share, deps.clock()) || !(await holdLease(tx, job))) return undefined;
    const repeat_at = secondsAfter(deps.clock(), SIGNATURE_LIFE_SECONDS);
    await updateRoute(tx, providerId, pairingId).set({ attempted: true, repeat_at }).execute();
    const issuance = route.token_server ? issuanceOf(deps, share, routes, await standingOf(tx, share.peer)) : undefined;
    return {
      route,
      revision: share.revision,
      body: { ...writeProvisioning(toOutgoing(deps.site, share, routes)), issuance },
    };
  });
  if (!attempt) return;
  const { route, revision, body } = attempt;
  const { attempted, repeat_at } = route;

  const answer = await callIntegrationApi(deps, route, 'provisioning', body).catch(async (error: unknown) => {
    if (!toProblem(error).facts.mayHaveArrived) {
      await deps.db.transaction().execute(async (tx) => {
        await lockShare(tx, providerId);
        if (await holdLease(tx, job))
          await updateRoute(tx, providerId, pairingId).set({ attempted, repeat_at }).execute();
      });
    }
    throw error instanceof Problem ? withWebdavHint(error, route, body.protocol) : error;
  });
  const allocation = parseJsonIfAny(answer.body);
  // Before the peer can ask for a token, the key that verifies it must be in our key set.
  if (route.token_server) await adoptTokenServer(deps, route);
  await deps.outbox.commit(async (tx) => {
    const share = await lockShare(tx, providerId);
    if (!(await holdLease(tx, job))) {
      // Later words may have gone before this one, so the latest is said once more.
      await updateRoute(tx, providerId, pairingId)
        .set({ repeat_at: secondsAfter(deps.clock(), SIGNATURE_LIFE_SECONDS) })
        .execute();
      return;
    }
    if (route.token_server && !share.announced && !share.ended_at) await takeSecret(tx, deps, route, allocation);
    const confirmed_at = share.ended_at ? null : deps.clock();
    const entries = route.entries.map((entry) => allocate(route, entry, allocation, share.announced));
    await updateRoute(tx, providerId, pairingId)
      .set({ revision, repeat_at, confirmed_at, entries: JSON.stringify(entries) })
      .execute();
    await tellPeerIfReady(tx, share);
  });
}

/** JupyterHub's refusal of a share without WebDAV is a bare 400, whose reason is only in its own log. */
function withWebdavHint(problem: Problem, route: Route, protocol: object): Problem {
  if (problem.facts.status !== 400 || !offersProtocol([route], 'webapp') || 'webdav' in protocol) return problem;
  const hint =
    'the share has no webdav entry, which a web app such as JupyterHub needs to reach the files; add webdav to its protocols';
  return new Problem(problem.code, `${problem.message}; ${hint}`, problem.facts);
}

/** Only a Token Server's answer is believed about the secret. */
async function takeSecret(tx: Tx, { vault }: Deps, route: Route, answer: unknown): Promise<void> {
  const secret = readMintedSecret(answer);
  const unfit = (reason: string) => new Problem('refused', `${stepAt(route, 'provisioning')}: ${reason}`);
  if (!secret || looksLikeJwt(secret)) throw unfit('its answer holds no sharedSecret');
  const secret_hash = hashSecret(secret);
  const twin = tx
    .selectFrom('shares')
    .select('seq')
    .where('secret_hash', '=', secret_hash)
    .where('provider_id', '!=', route.provider_id);
  if (await twin.executeTakeFirst()) throw unfit('it gave the secret of another share');
  await updateShare(tx, route.provider_id)
    .set({ secret_hash, secret_sealed: await vault.seal(secret) })
    .execute();
}

/** Takes the `uri` that the Protocol Server chose. What the peer has been told cannot change; where we relay to can. */
function allocate(route: Route, entry: RouteEntry, answer: unknown, announced: boolean): RouteEntry {
  const given = readAllocatedUri(answer, entry.protocol);
  const base = route.protocols[entry.protocol]?.uri;
  const uri =
    entry.protocol === 'ssh'
      ? sshUriField.safeParse(given).data
      : given && base && parseWebUrl(given, joinUrl(base, ''))?.href;
  if (!uri || uri === entry.uri) return entry;
  if (entry.relayed) return { ...entry, allocatedUri: uri };
  return announced ? entry : { ...entry, uri };
}

export async function revoke(deps: Deps, providerId: string, pairingId: number): Promise<void> {
  const share = await findShare(deps.db, providerId);
  const route = (await routesOf(deps.db, providerId)).find(({ id }) => id === pairingId);
  if (share && route?.attempted) {
    await callIntegrationApi(deps, route, 'revoking', { sender: ownerAddress(deps.site, share), providerId });
  }
}
