import { sql } from 'kysely';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { Problem } from '../ocm/index.js';
import { type Pairing, type PairingInput, type PairingRow, presentPairing } from './schema.js';

export function currentPairings(db: Database) {
  return db.selectFrom('pairings').selectAll().where('removed_at', 'is', null);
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

export function putPairing(db: Database, name: string, input: PairingInput): Promise<Pairing> {
  const fields = {
    protocols: JSON.stringify(input.protocols),
    modes: input.modes,
    resource_types: input.resourceTypes,
    integration_api: input.integrationApi ?? null,
    domain: input.domain ?? null,
    jwks_uri: input.jwksUri ?? null,
    token_ttl: input.tokenTtl ?? null,
  };
  return db.transaction().execute(async (tx) => {
    const row = await tx
      .insertInto('pairings')
      .values({ name, ...fields })
      .onConflict((conflict) => conflict.column('name').where('removed_at', 'is', null).doUpdateSet(fields))
      .returningAll()
      .executeTakeFirstOrThrow();
    await requireStillServed(tx, row);
    return presentPairing(row);
  });
}

/** A pairing may change, but not take away a protocol or mode from under a live share. */
async function requireStillServed(tx: Tx, pairing: PairingRow): Promise<void> {
  const { rows } = await sql<{ need: string }>`
    select distinct need from routes join shares using (provider_id),
      lateral (
        select entry ->> 'protocol' from jsonb_array_elements(entries) entry
        union select mode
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

/** The caller deals with its shares, in the same transaction. */
export function removePairing(tx: Tx, name: string, now: Date): Promise<PairingRow> {
  return tx
    .updateTable('pairings')
    .set({ removed_at: now })
    .where('name', '=', name)
    .where('removed_at', 'is', null)
    .returningAll()
    .executeTakeFirstOrThrow(() => noPairing(name));
}
