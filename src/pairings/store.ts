import { sql } from 'kysely';
import { type Database, lockName, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { Problem } from '../ocm/index.js';
import { type Pairing, type PairingInput, type PairingRow, presentPairing } from './schema.js';

/** The JupyterHub Protocol Server lets a record lapse after a day. */
const WEBAPP_REPROVISION_SECONDS = 12 * 3600;

export function currentPairings(db: Database) {
  return db.selectFrom('pairings').selectAll().where('removed_at', 'is', null);
}

export function currentTokenServer(db: Database): Promise<PairingRow | undefined> {
  return currentPairings(db).where('token_server', 'is not', null).executeTakeFirst();
}

export const noPairing = (name: string) =>
  new Problem('not_found', `there is no pairing "${name}"; see "frontdoor pairing list"`);

export function requirePairing(db: Database, name: string): Promise<PairingRow> {
  return currentPairings(db)
    .where('name', '=', name)
    .executeTakeFirstOrThrow(() => noPairing(name));
}

export function listPairings(db: Database, page: PageRequest): Promise<Page<Pairing>> {
  return readPage(currentPairings(db), 'name', page, presentPairing);
}

export async function putPairing(tx: Tx, name: string, input: PairingInput, { move = true } = {}): Promise<Pairing> {
  const fields = {
    protocols: JSON.stringify(input.protocols),
    modes: input.modes,
    resource_types: input.resourceTypes,
    integration_api: input.integrationApi ?? null,
    domain: input.domain ?? null,
    jwks_uri: input.jwksUri ?? null,
    token_ttl: input.tokenTtl ?? null,
    reprovision_seconds:
      input.reprovisionSeconds === undefined && input.protocols.webapp
        ? WEBAPP_REPROVISION_SECONDS
        : (input.reprovisionSeconds ?? null),
    revoke_path: input.revokePath,
    self_service: input.selfService,
    trusted_origins: input.trustedOrigins,
    token_server: input.tokenServer ? JSON.stringify(input.tokenServer) : null,
  };
  await lockName(tx, 'pairings');
  const before = await currentPairings(tx).where('name', '=', name).forNoKeyUpdate().executeTakeFirst();
  if (before && Boolean(before.token_server) !== Boolean(input.tokenServer)) {
    throw new Problem('conflict', `"${name}" cannot change between Protocol Server and Token Server; use another name`);
  }
  if (before && !move && !isSameServer(presentPairing(before), input)) {
    const advice = 'choose another name, or leave out --no-move to move its live shares here';
    throw new Problem('conflict', `"${name}" is the pairing of a server at another address; ${advice}`);
  }
  const other = input.tokenServer && !before && (await currentTokenServer(tx));
  if (other) throw new Problem('conflict', `there can be one Token Server, and it is "${other.name}"`);
  const row = await tx
    .insertInto('pairings')
    .values({ name, ...fields })
    .onConflict((conflict) => conflict.column('name').where('removed_at', 'is', null).doUpdateSet(fields))
    .returningAll()
    .executeTakeFirstOrThrow();
  await requireStillServed(tx, row);
  if (before && before.integration_api !== row.integration_api) await moveIntegrationApi(tx, row);
  return presentPairing(row);
}

/** The two have at least one kind of address in common, and agree on all that they have in common. */
function isSameServer(...both: (Pairing | PairingInput)[]): boolean {
  const [one = [], other = []] = both.map(({ integrationApi, protocols }) => [
    integrationApi,
    protocols.webdav?.uri,
    protocols.webapp?.uri,
  ]);
  const agreements = one.flatMap((address, i) => (address && other[i] ? address === other[i] : []));
  return agreements.length > 0 && !agreements.includes(false);
}

/** A pairing may change, but not take away a protocol or mode from under a live share. */
async function requireStillServed(tx: Tx, pairing: PairingRow): Promise<void> {
  const { rows } = await sql<{ need: string }>`
    select distinct need from routes join shares using (provider_id),
      lateral (
        select entry ->> 'protocol' from jsonb_array_elements(entries) entry
        union select mode where jsonb_path_exists(entries, '$[*] ? (@.protocol != "ssh")')
        union select 'provisioned' where provisioned
      ) needs (need)
    where pairing_id = ${pairing.id} and ended_at is null and need is not null
  `.execute(tx);
  const offered = [...Object.keys(pairing.protocols), ...pairing.modes];
  const lost = rows.map(({ need }) => need).filter((need) => !offered.includes(need));
  if (lost.length > 0) {
    throw new Problem('conflict', `live shares of "${pairing.name}" need ${lost.join(' and ')}; revoke them first`);
  }
}

/** The new address may be a new server, so live shares are provisioned again. Revocations that are owed need one too. */
async function moveIntegrationApi(tx: Tx, { id, name, integration_api }: PairingRow): Promise<void> {
  const routes = tx
    .selectFrom('routes')
    .select('provider_id')
    .where('pairing_id', '=', id)
    .where('attempted', '=', true);
  const owed = routes.where(
    sql<boolean>`(repeat_at is not null or provider_id in (select subject from outbox where kind = 'share.revoke')
      or provider_id in (select provider_id from shares where ended_by is not null))`,
  );
  if (!integration_api && (await owed.limit(1).executeTakeFirst())) {
    throw new Problem('conflict', `revocations are still owed to "${name}", so it must keep an integrationApi for now`);
  }
  const live = tx
    .selectFrom('shares')
    .select('provider_id')
    .where('ended_at', 'is', null)
    .where('provider_id', 'in', routes);
  const repeat_at = sql<Date>`coalesce(repeat_at, 'epoch')`;
  await tx
    .updateTable('routes')
    .set({ repeat_at })
    .where('pairing_id', '=', id)
    .where('provider_id', 'in', live)
    .execute();
}

/** The caller deals with its shares, in the same transaction. */
export async function removePairing(tx: Tx, name: string, now: Date): Promise<PairingRow> {
  const removed = await tx
    .updateTable('pairings')
    .set({ removed_at: now })
    .where('name', '=', name)
    .where('removed_at', 'is', null)
    .returningAll()
    .executeTakeFirstOrThrow(() => noPairing(name));
  if (removed.token_server) await tx.deleteFrom('keys').where('purpose', '=', 'delegated').execute();
  return removed;
}
