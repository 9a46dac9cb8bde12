import { sql } from 'kysely';
import { z } from 'zod';
import { type Database, inState, type Page, type PageRequest, readPage } from '../database/index.js';
import { hasPassed, integrationMode, isUuid, type ProtocolName, permission, protocolName } from '../ocm/index.js';
import { deliveryError } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { notInheritedBy } from './inherited.js';
import { noShare } from './record.js';

export const shareState = z.enum(['pending', 'sent', 'accepted', 'declined', 'revoked', 'expired', 'failed']);

export const shareView = z
  .object({
    providerId: z.uuid(),
    owner: z.string(),
    shareWith: z.string(),
    name: z.string(),
    shareType: z.string(),
    resourceType: z.string(),
    resource: z.string(),
    permissions: z.array(permission),
    protocols: z.array(protocolName),
    leftOut: z.array(protocolName).describe('Protocols that were asked for, but that the peer does not receive'),
    pairings: z.array(z.string()),
    requireMfa: z.boolean(),
    collectionId: z.string().nullable(),
    state: shareState,
    mode: integrationMode.nullable().describe('Null until the peer has been discovered'),
    lastError: z.string().optional().describe('Why the share failed, or why one of its messages is held up'),
    expiresAt: z.iso.datetime().nullable(),
    createdAt: z.iso.datetime(),
    endedAt: z.iso.datetime().nullable(),
  })
  .meta({ id: 'Share' });
export type Share = z.infer<typeof shareView>;

function selectShares(db: Database) {
  return db
    .selectFrom('shares')
    .selectAll()
    .select([
      deliveryError('shares.provider_id').as('delivery_error'),
      sql<{ pairing: string; protocol: ProtocolName }[]>`(
        select jsonb_agg(jsonb_build_object('pairing', pairings.name, 'protocol', entry -> 'protocol') order by pairings.id)
        from routes join pairings on pairings.id = pairing_id, jsonb_array_elements(entries) entry
        where routes.provider_id = shares.provider_id
      )`.as('served'),
    ]);
}
type Row = Awaited<ReturnType<ReturnType<typeof selectShares>['execute']>>[number];

function present(row: Row, now: Date): Share {
  const lapsed = row.ended_at === null && hasPassed(row.expires_at, now);
  return {
    providerId: row.provider_id,
    owner: row.owner,
    shareWith: row.share_with,
    name: row.name,
    shareType: row.share_type,
    resourceType: row.resource_type,
    resource: row.resource,
    permissions: row.permissions,
    protocols: row.served.map(({ protocol }) => protocol),
    leftOut: row.left_out,
    requireMfa: row.needs_mfa,
    collectionId: row.collection_id,
    pairings: [...new Set(row.served.map(({ pairing }) => pairing))],
    state: lapsed ? 'expired' : row.state,
    mode: row.mode,
    lastError: (row.state === 'failed' ? row.last_error : (row.delivery_error ?? row.last_error)) ?? undefined,
    expiresAt: row.expires_at?.toISOString() ?? null,
    createdAt: row.created_at.toISOString(),
    endedAt: (lapsed ? row.expires_at : row.ended_at)?.toISOString() ?? null,
  };
}

export async function getShare({ db, clock }: Deps, providerId: string): Promise<Share> {
  if (!isUuid(providerId)) throw noShare();
  return present(
    await selectShares(db).where('provider_id', '=', providerId).executeTakeFirstOrThrow(noShare),
    clock(),
  );
}

export interface ShareFilter extends PageRequest {
  readonly owner?: string;
  readonly state?: Share['state'];
}

export function listShares({ db, clock }: Deps, { owner, state, ...page }: ShareFilter): Promise<Page<Share>> {
  const now = clock();
  let query = selectShares(db);
  if (owner !== undefined) query = query.where('owner', '=', owner).where(notInheritedBy(owner));
  if (state) query = query.where(inState(state, now));
  return readPage(query, 'seq', page, (row) => present(row, now));
}
