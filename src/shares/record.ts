import type { Selectable } from 'kysely';
import type { Tables } from '../../db/index.js';
import { type Author, type Deed, record } from '../audit/index.js';
import type { Database, Tx } from '../database/index.js';
import {
  formatAddress,
  hasPassed,
  isUuid,
  type OutgoingShare,
  type Permission,
  Problem,
  type ProtocolName,
  permissionsFor,
  type Site,
} from '../ocm/index.js';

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

export function ownerAddress(site: Site, share: Pick<ShareRow, 'owner'>): string {
  return formatAddress({ user: share.owner, server: site.server });
}

/** The columns that say what a share is, as opposed to how far it has got. */
export const TERMS_COLUMNS = [
  'provider_id',
  'owner',
  'owner_name',
  'share_with',
  'name',
  'share_type',
  'resource_type',
  'resource',
  'permissions',
  'expires_at',
  'mode',
  'must_exchange',
  'min_token_seconds',
  'needs_mfa',
] as const;
export type ShareTerms = Pick<ShareRow, (typeof TERMS_COLUMNS)[number]> &
  Partial<Pick<ShareRow, 'collection_id' | 'collection_size' | 'recipient_keys'>>;

export function protocolsOf(routes: readonly Pick<Route, 'entries'>[]): ProtocolName[] {
  return routes.flatMap(({ entries }) => entries.map(({ protocol }) => protocol));
}

export function offersProtocol(routes: readonly Pick<Route, 'entries'>[], name: ProtocolName): boolean {
  return protocolsOf(routes).includes(name);
}

export function requireSomeRight(protocols: readonly ProtocolName[], permissions: readonly Permission[]): void {
  if (protocols.every((protocol) => permissionsFor(protocol, permissions).length > 0)) return;
  throw new Problem('invalid_request', 'permissions: "view" alone suits only a share whose one protocol is webapp');
}

/** Of a Token Server's secret, only the hash stays once the peer has it or never will. */
export function secretAfterDelivery(routes: readonly Route[]): { secret_sealed?: null } {
  return routes.some(({ token_server }) => token_server) ? { secret_sealed: null } : {};
}

export function shareEvent(share: ShareRow, event: string, more?: object): Deed {
  const detail = { name: share.name, ...more };
  return { action: `share.${event}`, subject: share.provider_id, user: share.owner, party: share.share_with, detail };
}

export function recordShare(tx: Tx, by: Author, share: ShareRow, event: string, more?: object): Promise<void> {
  return record(tx, by, shareEvent(share, event, more));
}

export function toOutgoing(site: Site, share: ShareTerms, routes: readonly Pick<Route, 'entries'>[]): OutgoingShare {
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
    needsMfa: share.needs_mfa,
    collectionId: share.collection_id ?? null,
    collectionSize: share.collection_size ? Number(share.collection_size) : null,
    recipientKeys: share.recipient_keys ?? [],
    entries: routes.flatMap(({ entries }) => entries),
  };
}
