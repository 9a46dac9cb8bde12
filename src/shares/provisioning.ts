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
import { adoptTokenServer, isTrustedOrigin } from '../pairings/index.js';
import { type Deps, post, requireNotDenied, standingOf } from '../peers/index.js';
import { looksLikeJwt, USUAL_WINDOW } from '../signatures/index.js';
import { holdDenyRules } from './deny.js';
import { siteOf } from './public-url.js';
import { tellPeerIfReady } from './queue.js';
import {
  findShare,
  isLive,
  lockShare,
  offersProtocol,
  ownerAddress,
  type Route,
  routesOf,
  type ShareRow,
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

/**
 * Gives one Protocol Server the share as it stands, or withdraws it while its peer is denied. The attempt is recorded
 * first: no answer is not "no".
 */
export async function provision(deps: Deps, job: Job, pairingId: number): Promise<void> {
  const providerId = job.subject;
  const attempt = await deps.db.transaction().execute(async (tx) => {
    await holdDenyRules(tx);
    const share = await lockShare(tx, providerId);
    const routes = await routesOf(tx, providerId);
    const route = routes.find(({ id }) => id === pairingId);
    if (!route || !isLive(share, deps.clock()) || !(await holdLease(tx, job))) return undefined;
    // A share that has yet to reach a denied peer fails.
    const standing = await (share.announced ? standingOf : requireNotDenied)(tx, share.peer);
    const repeat_at = secondsAfter(deps.clock(), SIGNATURE_LIFE_SECONDS);
    await updateRoute(tx, providerId, pairingId).set({ attempted: true, repeat_at }).execute();
    const site = siteOf(deps.site, share);
    const issuance = route.token_server ? issuanceOf({ ...deps, site }, share, routes, standing) : undefined;
    const body = { ...writeProvisioning(toOutgoing(site, share, routes)), issuance };
    // A Token Server would forget the secret in a revocation, so its `issuance` tells it of the deny.
    const withdrawal = standing.denied && !issuance ? revocationOf(deps, share) : undefined;
    return { route, revision: share.revision, body, withdrawal };
  });
  if (!attempt) return;
  const { route, revision, body, withdrawal } = attempt;
  const { attempted, repeat_at } = route;

  const call = callIntegrationApi(deps, route, withdrawal ? 'revoking' : 'provisioning', withdrawal ?? body);
  const answer = await call.catch(async (error: unknown) => {
    if (!toProblem(error).facts.mayHaveArrived) {
      await deps.db.transaction().execute(async (tx) => {
        await lockShare(tx, providerId);
        if (await holdLease(tx, job))
          await updateRoute(tx, providerId, pairingId).set({ attempted, repeat_at }).execute();
      });
    }
    throw error instanceof Problem && !withdrawal ? withWebdavHint(error, route, body.protocol) : error;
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
    if (withdrawal) {
      await updateRoute(tx, providerId, pairingId).set({ repeat_at, confirmed_at: null }).execute();
      return;
    }
    if (route.token_server && !share.announced && !share.ended_at) await takeSecret(tx, deps, route, allocation);
    const confirmed_at = share.ended_at ? null : deps.clock();
    const entries = route.entries.map((entry) => allocate(route, entry, allocation, share.announced));
    if (!share.announced) assertRelayable(deps, route, entries);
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

/** Fails a new share early. The relay checks again at each request, after it has looked the name up. */
function assertRelayable({ http }: Deps, route: Route, entries: readonly RouteEntry[]): void {
  for (const url of entries.flatMap(({ allocatedUri }) => (allocatedUri ? [new URL(allocatedUri)] : []))) {
    if (isTrustedOrigin(route, url) || !http.publicOnly.refusal(url)) continue;
    const advice = 'if you trust it, list it with "frontdoor pairing add --trusted-origins"';
    const reason = `its answer puts the share at ${url.origin}, which is neither its own origin nor public HTTPS; ${advice}`;
    throw new Problem('refused', `${stepAt(route, 'provisioning')}: ${reason}`);
  }
}

export async function revoke(deps: Deps, providerId: string, pairingId: number): Promise<void> {
  const share = await findShare(deps.db, providerId);
  const route = (await routesOf(deps.db, providerId)).find(({ id }) => id === pairingId);
  if (share && route?.attempted) await callIntegrationApi(deps, route, 'revoking', revocationOf(deps, share));
}

/** The Protocol Server keeps the record under the sender's address as it was, and would answer "gone" for another. */
function revocationOf({ site }: Deps, share: ShareRow) {
  return { sender: ownerAddress(siteOf(site, share), share), providerId: share.provider_id };
}
