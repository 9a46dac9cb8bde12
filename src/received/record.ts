import { type Selectable, sql } from 'kysely';
import type { ReceivedState, Tables } from '../../db/index.js';
import { type Author, record } from '../audit/index.js';
import type { Database, Tx } from '../database/index.js';
import { type Clock, hasPassed, isUuid, Problem } from '../ocm/index.js';

/** What an audit entry needs, and so all that is read of a group's many members. */
export const EVENT_COLUMNS = [
  'id',
  'user_id',
  'group_id',
  'name',
  'provider_id',
  'sender',
  'sender_name',
  'permissions',
  'verified',
  'state',
] as const;
/** Without `details`, whose size the sender chooses. */
export const COLUMNS = [
  ...EVENT_COLUMNS,
  'seq',
  'parent_id',
  'peer',
  'peer_host',
  'owner',
  'resource_type',
  'peer_resource_type',
  'protocols',
  'needs_mfa',
  'available',
  'reported_ended_at',
  'refused_at',
  'gone_since',
  'expires_at',
  'expired_from',
  'secret_hash',
  'secret_sealed',
  'webapp_secret_hash',
  'webapp_secret_sealed',
  'changed_at',
  'token_sealed',
  'token_renew_at',
  'token_expires_at',
  'created_at',
  'ended_at',
] as const;
export type ReceivedRow = Pick<Selectable<Tables['received']>, (typeof COLUMNS)[number]>;
export type EventRow = Pick<ReceivedRow, (typeof EVENT_COLUMNS)[number]>;

export const NO_TOKEN = { token_sealed: null, token_renew_at: null, token_expires_at: null };

export const noReceived = () => new Problem('not_found', 'there is no received share with this id');

export function stateOf(row: ReceivedRow, now: Date): ReceivedState {
  return row.ended_at === null && hasPassed(row.expires_at, now) ? 'expired' : row.state;
}

export function requireLive(row: ReceivedRow, now: Date): void {
  const state = stateOf(row, now);
  if (state !== 'pending' && state !== 'accepted')
    throw new Problem('conflict', `this share has ended: it is ${state}`);
}

/** The query for one received share, by an id from anyone. */
function receivedById(db: Database, id: string) {
  if (!isUuid(id)) throw noReceived();
  return db.selectFrom('received').select(COLUMNS).where('id', '=', id);
}

/** The same for a row that is a user's. That of a group is never shown or answered. */
export function usersShareById(db: Database, id: string) {
  return receivedById(db, id).where('user_id', 'is not', null).$narrowType<{ user_id: string }>();
}

export function readReceived(db: Database, id: string): Promise<ReceivedRow> {
  return receivedById(db, id).executeTakeFirstOrThrow(noReceived);
}

export function lockReceived(tx: Tx, id: string): Promise<ReceivedRow> {
  return receivedById(tx, id).forNoKeyUpdate().executeTakeFirstOrThrow(noReceived);
}

/** The row that stands for the share towards its sender: a user's own, or that of the group. */
export const rootOf = (share: ReceivedRow) => share.parent_id ?? share.id;

/** Updates the live rows of a share: its root, and those of any members. Lock the root first. */
export function updateWhole(db: Database, rootId: string) {
  return db
    .updateTable('received')
    .where(sql<boolean>`(id = ${rootId} or parent_id = ${rootId})`)
    .where('ended_at', 'is', null);
}

/** A user's share that can be used now. */
export async function requireAccepted(
  { db, clock }: { db: Database; clock: Clock },
  id: string,
): Promise<ReceivedRow & { user_id: string }> {
  const share = await usersShareById(db, id).executeTakeFirstOrThrow(noReceived);
  requireLive(share, clock());
  if (share.state === 'pending') throw new Problem('conflict', 'accept this share first');
  return share;
}

/** Notes an event for each user among the rows. By default, the event is that the row has entered its state. */
export async function recordReceived(tx: Tx, by: Author, rows: readonly EventRow[], event?: string): Promise<void> {
  const deeds = rows
    .filter(({ user_id }) => user_id !== null)
    .map((row) => {
      const { name, provider_id: providerId, sender_name: senderName, permissions, verified } = row;
      const detail = { name, providerId, senderName, permissions, verified, group: row.group_id ?? undefined };
      return {
        action: `received.${event ?? row.state}`,
        subject: row.id,
        user: row.user_id,
        party: row.sender,
        detail,
      };
    });
  await record(tx, by, deeds);
}
