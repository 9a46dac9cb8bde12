import type { Selectable } from 'kysely';
import type { Tables } from '../../db/index.js';
import type { Database, Tx } from '../database/index.js';
import { formatAddress, hasPassed, isUuid, type OutgoingShare, Problem, type Site } from '../ocm/index.js';

export type ShareRow = Selectable<Tables['shares']>;

export const noShare = () => new Problem('not_found', 'there is no share with this providerId');

/** An expiry counts from its instant, whether or not the share has been swept yet. */
export function isLive(share: Pick<ShareRow, 'ended_at' | 'expires_at'>, now: Date): boolean {
  return share.ended_at === null && !hasPassed(share.expires_at, now);
}

export async function findShare(db: Database, providerId: string): Promise<ShareRow | undefined> {
  if (!isUuid(providerId)) return undefined;
  return db.selectFrom('shares').selectAll().where('provider_id', '=', providerId).executeTakeFirst();
}

/** Every change to a share or its routes starts here, so they happen one after the other. */
export async function lockShare(tx: Tx, providerId: string): Promise<ShareRow> {
  if (!isUuid(providerId)) throw noShare();
  return tx
    .selectFrom('shares')
    .selectAll()
    .where('provider_id', '=', providerId)
    .forNoKeyUpdate()
    .executeTakeFirstOrThrow(noShare);
}

export function updateShare(db: Database, providerId: string) {
  return db.updateTable('shares').where('provider_id', '=', providerId);
}

export function updateRoute(db: Database, providerId: string, pairingId: number) {
  return db.updateTable('routes').where('provider_id', '=', providerId).where('pairing_id', '=', pairingId);
}

/** A share's routes, each with its pairing. */
export function routesOf(db: Database, providerId: string) {
  return db
    .selectFrom('routes')
    .innerJoin('pairings', 'pairings.id', 'routes.pairing_id')
    .selectAll()
    .where('provider_id', '=', providerId)
    .orderBy('pairing_id')
    .execute();
}
export type Route = Awaited<ReturnType<typeof routesOf>>[number];

export function ownerAddress(site: Site, share: ShareRow): string {
  return formatAddress({ user: share.owner, server: site.server });
}

export function toOutgoing(site: Site, share: ShareRow, routes: readonly Pick<Route, 'entries'>[]): OutgoingShare {
  return {
    providerId: share.provider_id,
    owner: ownerAddress(site, share),
    ownerDisplayName: share.owner_name,
    shareWith: share.share_with,
    name: share.name,
    shareType: share.share_type,
    resourceType: share.resource_type,
    resource: share.resource,
    permissions: share.permissions,
    expiresAt: share.expires_at,
    mustExchange: share.must_exchange,
    entries: routes.flatMap(({ entries }) => entries),
  };
}
