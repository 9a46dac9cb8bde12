import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { RouteEntry } from '../../db/index.js';
import type { Database, Tx } from '../database/index.js';
import { resolveAddress } from '../invites/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import {
  boundedText,
  formatAddress,
  hostOf,
  idText,
  joinUrl,
  labelField,
  nameText,
  Problem,
  type ProtocolName,
  pastedAddressField,
  permissionsField,
  protocolName,
  RELAY_PATH,
  requireFuture,
  type Site,
  shareType,
  timeField,
} from '../ocm/index.js';
import { enqueue, hasJob } from '../outbox/index.js';
import { type PairingRow, routeShare } from '../pairings/index.js';
import { type Deps, requireOutbound } from '../peers/index.js';
import { requireUser, userIdField } from '../users/index.js';
import { peerJob } from './queue.js';
import { recordShare, requireSomeRight } from './record.js';
import { getShare, type Share } from './view.js';

const FIRST_TRY_MS = 5000;
const POLL_MS = 200;

export const shareInput = z.strictObject({
  owner: userIdField,
  shareWith: pastedAddressField,
  name: nameText,
  resourceType: idText(64),
  resource: boundedText(4096).min(1, 'must not be empty').describe('What is shared, as the Protocol Server names it'),
  permissions: permissionsField,
  protocols: z
    .array(protocolName)
    .min(1, 'must name at least one protocol')
    .default(['webdav'])
    .transform((names) => protocolName.options.filter((known) => names.includes(known))),
  shareType: shareType.default('user'),
  expiresAt: timeField.nullish(),
  pairing: z
    .union([labelField, z.array(labelField).max(3)])
    .optional()
    .describe('Needed when several pairings could serve a protocol of the share'),
  requireMfa: z.boolean().optional().describe("The recipient's server must ask for a second factor"),
  collectionId: idText().optional().describe('Tells the recipient that this share is part of a collection'),
  collectionSize: z.int().min(1).optional().describe('How many shares the collection has; sent only with collectionId'),
});
export type ShareInput = z.output<typeof shareInput>;

/** Commits the share with its first job, and then waits a moment for the outcome. Throws if that is a final no. */
export async function createShare(deps: Deps, given: ShareInput, idempotencyKey?: string): Promise<Share> {
  const input = { ...given, shareWith: await resolveAddress(deps.db, given.owner, given.shareWith) };
  const providerId = await deps.outbox.commit(async (tx) => {
    const repeated = () => (idempotencyKey ? findRepeated(tx, idempotencyKey, input) : undefined);
    // The second look finds a request with the same key that committed in between.
    const id = (await repeated()) ?? (await insertShare(deps, tx, input, idempotencyKey)) ?? (await repeated());
    if (!id) throw new Problem('conflict', 'another request with this Idempotency-Key is under way; try again');
    return id;
  });
  return firstOutcome(deps, providerId);
}

/** Waits a moment for the first try at a new share. Throws if that is a final no. */
export async function firstOutcome(deps: Deps, providerId: string): Promise<Share> {
  const share = await awaitFirstTry(deps, providerId);
  if (share.state !== 'failed') return share;
  const { state, lastError } = share;
  throw new Problem('refused', lastError ?? 'the share failed', { members: { providerId, state } });
}

const requestHash = (input: ShareInput) => hashSecret(JSON.stringify(input));

async function findRepeated(db: Database, key: string, input: ShareInput): Promise<string | undefined> {
  const query = db.selectFrom('shares').select(['provider_id', 'request_hash']).where('idempotency_key', '=', key);
  const earlier = await query.executeTakeFirst();
  if (earlier && !earlier.request_hash?.equals(requestHash(input))) {
    throw new Problem('refused', 'this Idempotency-Key was used for a different share');
  }
  return earlier?.provider_id;
}

/** Returns the new share's id, or nothing if its `key` is taken. */
export async function insertShare(deps: Deps, tx: Tx, input: ShareInput, key?: string): Promise<string | undefined> {
  const now = deps.clock();
  const peer = input.shareWith.server;
  requireFuture('expiresAt', input.expiresAt, now);
  const owner = await requireUser(tx, input.owner);
  await requireOutbound(tx, deps.trust, peer);
  requireSomeRight(input.protocols, input.permissions);
  const routes = await routeShare(tx, { ...input, pairings: [input.pairing ?? []].flat() });
  const secret = newSecret();
  const share = await tx
    .insertInto('shares')
    .values({
      provider_id: randomUUID(),
      owner: owner.id,
      owner_name: owner.display_name,
      share_with: formatAddress(input.shareWith),
      peer,
      peer_host: hostOf(peer),
      name: input.name,
      share_type: input.shareType,
      resource_type: input.resourceType,
      resource: input.resource,
      permissions: input.permissions,
      expires_at: input.expiresAt,
      needs_mfa: input.requireMfa,
      collection_id: input.collectionId,
      collection_size: input.collectionSize,
      // A Token Server's secret will take the place of this one, which nobody then ever learns.
      secret_hash: hashSecret(secret),
      secret_sealed: [...routes.keys()].some(({ token_server }) => token_server) ? null : await deps.vault.seal(secret),
      idempotency_key: key,
      request_hash: key ? requestHash(input) : null,
      public_url: deps.site.origin,
      created_at: now,
    })
    .onConflict((conflict) => conflict.column('idempotency_key').doNothing())
    .returningAll()
    .executeTakeFirst();
  if (!share) return undefined;
  const { provider_id } = share;
  const rows = [...routes].map(([pairing, protocols]) => {
    const entries = protocols.flatMap((protocol) => entryFor(deps.site, pairing, protocol, provider_id) ?? []);
    return { provider_id, pairing_id: pairing.id, entries: JSON.stringify(entries) };
  });
  await tx.insertInto('routes').values(rows).execute();
  await enqueue(tx, peerJob('share.prepare', share));
  await recordShare(tx, deps, share, 'created', { resource: share.resource, permissions: share.permissions });
  return provider_id;
}

function entryFor(site: Site, pairing: PairingRow, protocol: ProtocolName, providerId: string): RouteEntry | undefined {
  const { webdav, webapp, ssh } = pairing.protocols;
  if (protocol === 'ssh') return ssh && { protocol, uri: `${providerId}@${ssh.uri}/`, relayed: false };
  if (protocol === 'webapp') return webapp && { protocol, ...webapp, relayed: false };
  return (
    webdav && {
      protocol,
      uri: joinUrl(webdav.relay ? site.origin + RELAY_PATH : webdav.uri, providerId),
      relayed: webdav.relay,
    }
  );
}

async function awaitFirstTry(deps: Deps, providerId: string): Promise<Share> {
  const deadline = performance.now() + FIRST_TRY_MS;
  for (;;) {
    // Asked for before the look, so that nothing can happen unseen in between.
    const progress = deps.outbox.progress(providerId, POLL_MS);
    const share = await getShare(deps, providerId);
    // SSH works only once the recipient's keys have been provisioned too.
    const underWay =
      share.state === 'pending' ||
      (share.protocols.includes('ssh') && (await hasJob(deps.db, providerId, 'share.provision')));
    if (!underWay || share.lastError) return share;
    if (performance.now() > deadline) {
      return {
        ...share,
        lastError: `the peer or a Protocol Server has not answered in ${FIRST_TRY_MS / 1000} s; delivery goes on`,
      };
    }
    await progress;
  }
}
