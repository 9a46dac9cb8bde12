import { sql } from 'kysely';
import { z } from 'zod';
import { type Database, inState, type Page, type PageRequest, readPage } from '../database/index.js';
import { permission, type ShareDetails, shareDetails, shareType } from '../ocm/index.js';
import { deliveryError } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { notInheritedBy } from '../shares/index.js';
import { requireUser } from '../users/index.js';
import { COLUMNS, noReceived, type ReceivedRow, rootOf, stateOf, usersShareById } from './record.js';

export const receivedState = z.enum(['pending', 'accepted', 'declined', 'unshared', 'expired']);

export const receivedView = z
  .object({
    id: z.uuid(),
    providerId: z.string(),
    user: z.string(),
    group: z.string().nullable().describe('The group through which the user has it'),
    shareType,
    owner: z.string(),
    sender: z.string(),
    senderName: z.string().nullable(),
    name: z.string(),
    resourceType: z.string(),
    protocols: z.array(z.string()),
    permissions: z.array(permission),
    state: receivedState,
    verified: z.boolean().describe("A signature proved that it came from the sender's server"),
    available: z.boolean().describe("Our last try to reach it at the sender's server did not fail"),
    reportedEndedAt: z.iso
      .datetime()
      .optional()
      .describe('When an unauthenticated unshare came. Present only while the share does not open'),
    requireMfa: z.boolean().describe('It opens only after a second factor'),
    ...shareDetails.shape,
    lastError: z
      .string()
      .optional()
      .describe(
        'Why our answer to the sender is held up, that the share is reported ended, or at /check why it did not open',
      ),
    expiresAt: z.iso.datetime().nullable(),
    createdAt: z.iso.datetime(),
  })
  .meta({ id: 'ReceivedShare' });
export type Received = z.infer<typeof receivedView>;

const MAX_LISTED_DETAILS_BYTES = 16 * 1024;

const heldUp = deliveryError('received.id').as('delivery_error');

export const REPORTED_ENDED = "the sender's server says that this share has ended, and it no longer opens";

function present(row: ReceivedRow & { delivery_error: string | null }, now: Date): Received {
  const reportedEndedAt = row.available || row.ended_at ? undefined : row.reported_ended_at?.toISOString();
  return {
    id: row.id,
    providerId: row.provider_id,
    user: row.user_id ?? '',
    group: row.group_id,
    shareType: row.group_id === null ? 'user' : 'group',
    owner: row.owner,
    sender: row.sender,
    senderName: row.sender_name,
    name: row.name,
    resourceType: row.resource_type,
    protocols: Object.keys(row.protocols),
    permissions: row.permissions,
    state: stateOf(row, now),
    verified: row.verified,
    available: row.available,
    reportedEndedAt,
    requireMfa: row.needs_mfa,
    lastError: reportedEndedAt ? REPORTED_ENDED : (row.delivery_error ?? undefined),
    expiresAt: row.expires_at?.toISOString() ?? null,
    createdAt: row.created_at.toISOString(),
  };
}

export async function getReceived({ db, clock }: Deps, id: string): Promise<Received> {
  const row = await usersShareById(db, id).select(heldUp).executeTakeFirstOrThrow(noReceived);
  const root = await db.selectFrom('received').select('details').where('id', '=', rootOf(row)).executeTakeFirst();
  return { ...present(row, clock()), ...root?.details };
}

/** The details of shares for a list, by the ids of their roots. A list may show one group share a thousand times. */
async function listedDetails(db: Database, rootIds: readonly string[]): Promise<Map<string, ShareDetails>> {
  const { rows } = await sql<{ id: string; details: ShareDetails }>`
    select id, case when octet_length(details::text) > ${MAX_LISTED_DETAILS_BYTES} then details - 'encryption' - 'apps' else details end as details
    from received where id = any (${rootIds}::uuid[])
  `.execute(db);
  return new Map(rows.map(({ id, details }) => [id, details]));
}

export interface ReceivedFilter extends PageRequest {
  readonly user?: string;
  readonly state?: Received['state'];
}

export async function listReceived(
  { db, clock }: Deps,
  { user, state, ...page }: ReceivedFilter,
): Promise<Page<Received>> {
  const now = clock();
  let query = db.selectFrom('received').select(COLUMNS).select(heldUp).where('user_id', 'is not', null);
  if (user !== undefined)
    query = query.where('user_id', '=', (await requireUser(db, user)).id).where(notInheritedBy(user));
  if (state) query = query.where(inState(state, now));
  const { items, ...rest } = await readPage(query, 'seq', page, (row) => row);
  const details = await listedDetails(db, items.map(rootOf));
  return { items: items.map((row) => ({ ...present(row, now), ...details.get(rootOf(row)) })), ...rest };
}
