import { z } from 'zod';
import { asPeer } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { resolveAddress } from '../invites/index.js';
import {
  assertPermission,
  boundedText,
  type CollectionNotice,
  formatAddress,
  type IncomingShare,
  idText,
  pastedAddressField,
  permissionsField,
  type Server,
} from '../ocm/index.js';
import { enqueue } from '../outbox/index.js';
import { authenticateNotice, type Deps, requireNotDenied } from '../peers/index.js';
import { accessInput, requireAccepted, requireSecondFactor, rootOf } from '../received/index.js';
import type { Signature } from '../signatures/index.js';
import { getGroup, requireUser, userIdField } from '../users/index.js';
import { getRequest, insertRequest, type NewRequest, recordRequest, type ShareRequest } from './view.js';

const message = boundedText(4096).optional();

export const reshareInput = z.strictObject({
  mfa: accessInput.shape.mfa,
  shareWith: pastedAddressField,
  permissions: permissionsField.default(['read']),
  message,
});

/** Asks the owner of a received share to share it with a third party. Only the owner's server may do that. */
export async function requestReshare(
  deps: Deps,
  receivedId: string,
  { shareWith, permissions, message, mfa }: z.output<typeof reshareInput>,
): Promise<ShareRequest> {
  const share = await requireAccepted(deps, receivedId);
  requireSecondFactor(share, mfa);
  assertPermission(share.permissions, 'share', ...permissions);
  return send(deps, {
    direction: 'outgoing',
    kind: 'reshare',
    user_id: share.user_id,
    peer: share.peer,
    party: share.owner,
    subject: rootOf(share),
    name: share.name,
    share_with: formatAddress(await resolveAddress(deps.db, share.user_id, shareWith)),
    share_type: 'user',
    permissions,
    message,
  });
}

export const collectionInput = z.strictObject({
  user: userIdField,
  group: userIdField.optional().describe('Ask on behalf of this group, which is then the recipient'),
  owner: pastedAddressField,
  collectionId: idText(),
  permissions: permissionsField.default(['read']),
  message,
});

export async function requestCollection(
  deps: Deps,
  { user, group, collectionId, permissions, message, ...given }: z.output<typeof collectionInput>,
): Promise<ShareRequest> {
  const owner = await resolveAddress(deps.db, user, given.owner);
  const share_with =
    group === undefined ? formatAddress({ user, server: deps.site.server }) : (await getGroup(deps, group)).address;
  return send(deps, {
    direction: 'outgoing',
    kind: 'collection',
    user_id: user,
    peer: owner.server,
    party: formatAddress(owner),
    subject: collectionId,
    name: collectionId,
    share_with,
    share_type: group === undefined ? 'user' : 'group',
    permissions,
    message,
  });
}

async function send(deps: Deps, request: NewRequest): Promise<ShareRequest> {
  const { id } = await deps.outbox.commit(async (tx) => {
    await requireUser(tx, request.user_id);
    await requireNotDenied(tx, request.peer);
    const row = await insertRequest(tx, deps, request);
    await enqueue(tx, { kind: 'request.send', subject: row.id, destination: row.peer });
    return row;
  });
  return getRequest(deps.db, id);
}

interface Asked {
  readonly subject: string;
  readonly share_with: string;
}

async function settle(tx: Tx, deps: Deps, peer: Server, asked: Asked, state: 'approved' | 'declined'): Promise<void> {
  const open = tx
    .updateTable('share_requests')
    .where((where) => where.and({ ...asked, peer, direction: 'outgoing', kind: 'collection' }))
    .where('state', 'in', ['pending', 'sent']);
  for (const row of await open.set({ state }).returningAll().execute())
    await recordRequest(tx, asPeer(deps, peer), row, state);
}

/** A share that has been taken in is the yes to any request for its collection. */
export async function collectionArrived(
  deps: Deps,
  { details: { collectionId }, sender, shareWith }: IncomingShare,
): Promise<void> {
  if (!collectionId) return;
  await deps.outbox.commit((tx) =>
    settle(tx, deps, sender.server, { subject: collectionId, share_with: formatAddress(shareWith) }, 'approved'),
  );
}

export async function collectionDeclined(deps: Deps, notice: CollectionNotice, signature?: Signature): Promise<void> {
  const asked = { subject: notice.collectionId, share_with: formatAddress(notice.shareWith) };
  const named = deps.db
    .selectFrom('share_requests')
    .select('peer')
    .distinct()
    .where((where) => where.and({ ...asked, direction: 'outgoing', kind: 'collection' }));
  const { proven } = await authenticateNotice(deps, signature, notice, await named.limit(256).execute());
  for (const { peer } of proven) await deps.outbox.commit((tx) => settle(tx, deps, peer, asked, 'declined'));
}
