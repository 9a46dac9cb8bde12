import { sql } from 'kysely';
import { z } from 'zod';
import { asPeer } from '../audit/index.js';
import { lockName, type Tx } from '../database/index.js';
import { requireContact } from '../invites/index.js';
import {
  addressField,
  assertPermission,
  type CollectionNotice,
  formatAddress,
  hostOf,
  type OcmAddress,
  Problem,
  parseAs,
  permissionsField,
  type ShareNotice,
  secondsAfter,
} from '../ocm/index.js';
import { enqueue } from '../outbox/index.js';
import { authenticate, type Deps, fitsDomain, requireRoom, requireWelcome, standingOf } from '../peers/index.js';
import {
  assertOwnerMayGrant,
  firstOutcome,
  getShare,
  insertShare,
  isLive,
  type ShareInput,
  type ShareRow,
  shareInput,
} from '../shares/index.js';
import type { Signature } from '../signatures/index.js';
import { findAddressee, requireUser } from '../users/index.js';
import {
  getRequest,
  insertRequest,
  type NewRequest,
  noRequest,
  type RequestRow,
  recordRequest,
  requestById,
  type ShareRequest,
} from './view.js';

/** Within this time, the same request again is a repeat even if it has been answered. */
const REPEAT_SECONDS = 3600;

/** The recipient of a share asks its owner to share it with a third party. The caller has checked who asks. */
export async function reshareRequested(
  deps: Deps,
  share: ShareRow,
  notice: ShareNotice,
  shareWith: OcmAddress,
): Promise<void> {
  if (!isLive(share, deps.clock())) throw new Problem('not_found', 'this share has ended');
  const permissions = notice.permissions?.length
    ? notice.permissions
    : share.permissions.filter((right) => right !== 'share');
  assertPermission(share.permissions, 'share', ...permissions);
  await keep(deps, {
    direction: 'incoming',
    kind: 'reshare',
    user_id: share.owner,
    peer: share.peer,
    party: share.share_with,
    subject: share.provider_id,
    name: share.name,
    share_with: formatAddress(shareWith),
    share_type: 'user',
    permissions,
    message: notice.message,
  });
}

/** Someone asks one of our users for a collection. */
export async function collectionRequested(
  deps: Deps,
  notice: CollectionNotice,
  owner: OcmAddress,
  signature?: Signature,
): Promise<void> {
  const { db, trust } = deps;
  const { collectionId, shareWith, permissions = [], message } = notice;
  const peer = shareWith.server;
  if (!fitsDomain(peer, notice.senderDomain))
    throw new Problem('unauthenticated', 'shareWith must be on the server that asks');
  if (owner.server !== deps.site.server)
    throw new Problem('not_found', `the owner must be on this server, which is ${deps.site.server}`);
  const standing = await requireWelcome(db, trust, peer);
  if (!trust.outbound || !standing.outbound)
    throw new Problem('forbidden', `this server sends no new shares to ${peer}`);
  const verified = await authenticate(deps, signature, standing);
  const user_id = await findAddressee(db, owner);
  await requireContact(deps, { standing, verified }, { user_id }, shareWith);
  const party = formatAddress(shareWith);
  await keep(asPeer(deps, peer), {
    direction: 'incoming',
    kind: 'collection',
    user_id,
    peer,
    party,
    subject: collectionId,
    name: collectionId,
    share_with: party,
    share_type: notice.shareType,
    permissions,
    message,
  });
}

function keep(deps: Deps, request: NewRequest): Promise<void> {
  const { direction, kind, user_id, subject, share_with, peer } = request;
  return deps.outbox.commit(async (tx) => {
    await requireUser(tx, user_id).catch((error: unknown) => {
      throw error instanceof Problem ? new Problem('not_found', error.message) : error;
    });
    await lockName(tx, `requests from ${hostOf(peer)}`);
    const requests = tx.selectFrom('share_requests').select(({ fn }) => fn.countAll<string>().as('count'));
    const repeats = await requests
      .where((where) => where.and({ direction, kind, user_id, subject, share_with }))
      .where(sql<boolean>`permissions = ${request.permissions}`)
      .where(sql<boolean>`(state = 'pending' or created_at > ${secondsAfter(deps.clock(), -REPEAT_SECONDS)})`)
      .executeTakeFirstOrThrow();
    if (repeats.count !== '0') return;
    const pending = await requests
      .where((where) => where.and({ direction, peer_host: hostOf(peer), state: 'pending' }))
      .executeTakeFirstOrThrow();
    requireRoom(deps.trust, await standingOf(tx, peer), Number(pending.count), 'requests');
    await insertRequest(tx, deps, request);
  });
}

const { resource, resourceType, name, pairing, expiresAt } = shareInput.shape;
export const approvalInput = z.strictObject({
  resource: resource
    .optional()
    .describe('For a collection: what to share. Further parts are ordinary shares with its collectionId'),
  resourceType: resourceType.optional().describe('For a collection; by default folder'),
  name: name.optional(),
  pairing,
  permissions: permissionsField.optional().describe('By default those that were asked for'),
  expiresAt: expiresAt.describe('By default none, or for a reshare that of the share which is shared again'),
});
type Approval = z.output<typeof approvalInput>;

/** The owner says yes, which makes the share. */
export async function approveRequest(
  deps: Deps,
  id: string,
  approval: Approval,
  { byOwner = false } = {},
): Promise<ShareRequest> {
  const made = await deps.outbox.commit(async (tx) => {
    const request = await lockUnanswered(tx, id, 'approved');
    if (!request) return undefined;
    const share = await shareFor(tx, deps, request, approval);
    const provider_id = await insertShare(deps, tx, share);
    // After the insert, since pairings are always locked before shares.
    if (byOwner && request.kind === 'reshare')
      await assertOwnerMayGrant(tx, request.subject, {
        permissions: share.permissions,
        expires_at: share.expiresAt ?? null,
      });
    await tx
      .updateTable('share_requests')
      .set({ state: 'approved', provider_id, last_error: null })
      .where('id', '=', id)
      .execute();
    await recordRequest(tx, deps, request, 'approved');
    return provider_id;
  });
  const share = made
    ? await firstOutcome(deps, made).catch(async (error: unknown) => {
        const refused = deps.db
          .updateTable('share_requests')
          .where('id', '=', id)
          .where('provider_id', '=', made)
          .where('state', '=', 'approved');
        if (error instanceof Problem && error.final)
          await refused.set({ state: 'pending', provider_id: null, last_error: error.message }).execute();
        throw error;
      })
    : undefined;
  return { ...(await getRequest(deps.db, id)), lastError: share?.lastError };
}

/** The recipient's address came from a peer, so it is not normalized as a pasted one would be. */
const requestedShare = shareInput.extend({ shareWith: addressField });

async function shareFor(tx: Tx, deps: Deps, request: RequestRow, approval: Approval): Promise<ShareInput> {
  const asked = {
    owner: request.user_id,
    shareWith: request.share_with,
    shareType: request.share_type,
    name: request.name,
    permissions: request.permissions,
  };
  const chosen = { ...approval, expiresAt: approval.expiresAt?.toISOString() };
  const given = Object.fromEntries(Object.entries(chosen).filter(([, value]) => value !== undefined));
  if (request.kind === 'collection')
    return parseAs(requestedShare, { ...asked, resourceType: 'folder', collectionId: request.subject, ...given });

  const original = await getShare({ ...deps, db: tx }, request.subject);
  if (original.endedAt)
    throw new Problem('conflict', 'the share that was to be shared again has ended; decline the request');
  const { resource, resourceType, protocols, pairings, expiresAt, requireMfa } = original;
  return parseAs(requestedShare, {
    ...asked,
    protocols,
    pairing: pairings,
    expiresAt,
    requireMfa,
    ...given,
    resource,
    resourceType,
  });
}

/** The owner says no. Only for a collection has the protocol a way to pass that on. */
export async function declineRequest(deps: Deps, id: string): Promise<ShareRequest> {
  await deps.outbox.commit(async (tx) => {
    const request = await lockUnanswered(tx, id, 'declined');
    if (!request) return;
    await tx.updateTable('share_requests').set({ state: 'declined' }).where('id', '=', id).execute();
    await recordRequest(tx, deps, request, 'declined');
    if (request.kind === 'collection')
      await enqueue(tx, { kind: 'request.decline', subject: id, destination: request.peer });
  });
  return getRequest(deps.db, id);
}

/** Nothing if it already has this answer. An approval whose share has failed is no answer. */
async function lockUnanswered(tx: Tx, id: string, answer: 'approved' | 'declined'): Promise<RequestRow | undefined> {
  // The user first, as in their removal.
  await requireUser(tx, (await requestById(tx, id).executeTakeFirstOrThrow(noRequest)).user_id);
  const request = await requestById(tx, id).forUpdate().executeTakeFirstOrThrow(noRequest);
  if (request.direction !== 'incoming') throw new Problem('conflict', 'this request is for the other side to answer');
  const made = tx.selectFrom('shares').select('state').where('provider_id', '=', request.provider_id);
  if (request.state === 'approved' && (await made.executeTakeFirst())?.state === 'failed') return request;
  if (request.state === answer) return undefined;
  if (request.state !== 'pending') throw new Problem('conflict', `this request has been ${request.state}`);
  return request;
}
