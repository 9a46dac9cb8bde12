import type { Insertable, Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Author, record } from '../audit/index.js';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { hostOf, isUuid, Problem, permission, shareType } from '../ocm/index.js';
import { deliveryError } from '../outbox/index.js';

export type RequestRow = Selectable<Tables['share_requests']>;
export type NewRequest = Omit<Insertable<Tables['share_requests']>, 'peer_host' | 'created_at'>;

export const requestState = z.enum(['pending', 'sent', 'approved', 'declined', 'failed']);

export const requestView = z
  .object({
    id: z.uuid(),
    direction: z.enum(['incoming', 'outgoing']),
    kind: z.enum(['reshare', 'collection']),
    user: z.string().describe('Who is asked, or who asks'),
    party: z.string().describe('Who asks, or who is asked, on the other server'),
    subject: z.string().describe('The collectionId, or the id of the share that is to be shared again'),
    name: z.string(),
    shareWith: z.string(),
    shareType,
    permissions: z.array(permission),
    message: z.string().nullable(),
    state: requestState.describe('An outgoing reshare stays "sent": the protocol has no answer to it'),
    providerId: z.uuid().nullable().describe('The share that an approval made'),
    lastError: z.string().optional(),
    createdAt: z.iso.datetime(),
  })
  .meta({ id: 'ShareRequest' });
export type ShareRequest = z.infer<typeof requestView>;

export const noRequest = () =>
  new Problem('not_found', 'there is no request with this id; see "frontdoor request list"');

export function requestById(db: Database, id: string) {
  if (!isUuid(id)) throw noRequest();
  return db.selectFrom('share_requests').selectAll().where('id', '=', id);
}

export function recordRequest(tx: Tx, by: Author, row: RequestRow, event: string): Promise<void> {
  const detail = { kind: row.kind, name: row.name, shareWith: row.share_with, permissions: row.permissions };
  return record(tx, by, { action: `request.${event}`, subject: row.id, user: row.user_id, party: row.party, detail });
}

export async function insertRequest(tx: Tx, by: Author, request: NewRequest): Promise<RequestRow> {
  const values = { ...request, peer_host: hostOf(request.peer), created_at: by.clock() };
  const row = await tx.insertInto('share_requests').values(values).returningAll().executeTakeFirstOrThrow();
  await recordRequest(tx, by, row, row.direction === 'incoming' ? 'arrived' : 'made');
  return row;
}

const heldUp = deliveryError('share_requests.id').as('delivery_error');

function present(row: RequestRow & { delivery_error: string | null }): ShareRequest {
  const { id, direction, kind, party, subject, name, permissions, message, state } = row;
  return {
    id,
    direction,
    kind,
    user: row.user_id,
    party,
    subject,
    name,
    shareWith: row.share_with,
    shareType: row.share_type,
    permissions,
    message,
    state,
    providerId: row.provider_id,
    lastError: row.delivery_error ?? row.last_error ?? undefined,
    createdAt: row.created_at.toISOString(),
  };
}

export async function getRequest(db: Database, id: string): Promise<ShareRequest> {
  return present(await requestById(db, id).select(heldUp).executeTakeFirstOrThrow(noRequest));
}

interface RequestFilter extends PageRequest {
  readonly user?: string;
  readonly state?: ShareRequest['state'];
}

export function listRequests(db: Database, { user, state, ...page }: RequestFilter): Promise<Page<ShareRequest>> {
  let query = db.selectFrom('share_requests').selectAll().select(heldUp);
  if (user !== undefined) query = query.where('user_id', '=', user);
  if (state) query = query.where('state', '=', state);
  return readPage(query, 'seq', page, present);
}
