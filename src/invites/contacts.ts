import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Database, type Page, type PageRequest, readPage } from '../database/index.js';
import { excerpt, formatAddress, type InviteParty, type OcmAddress, Problem, type Server } from '../ocm/index.js';
import { requireUser } from '../users/index.js';

export const contactView = z
  .object({ user: z.string(), address: z.string(), name: z.string(), email: z.string(), createdAt: z.iso.datetime() })
  .meta({ id: 'Contact' });
export type Contact = z.infer<typeof contactView>;

function present({ user_id, address, name, email, created_at }: Selectable<Tables['contacts']>): Contact {
  return { user: user_id, address, name, email, createdAt: created_at.toISOString() };
}

/** Creates or refreshes a contact, keeping the peer's id for its user exactly as given. */
export async function saveContact(db: Database, user: string, party: InviteParty, server: Server, now: Date) {
  const { name, email } = party;
  const row = await db
    .insertInto('contacts')
    .values({ user_id: user, address: formatAddress({ user: party.userID, server }), name, email, created_at: now })
    .onConflict((conflict) => conflict.columns(['user_id', 'address']).doUpdateSet({ name, email }))
    .returningAll()
    .executeTakeFirstOrThrow();
  return present(row);
}

export async function isContact(db: Database, user: string, address: OcmAddress): Promise<boolean> {
  const query = db.selectFrom('contacts').select('seq').where('user_id', '=', user);
  return (await query.where('address', '=', formatAddress(address)).executeTakeFirst()) !== undefined;
}

export async function listContacts(
  db: Database,
  { user, ...page }: PageRequest & { user?: string },
): Promise<Page<Contact>> {
  let query = db.selectFrom('contacts').selectAll();
  if (user !== undefined) query = query.where('user_id', '=', (await requireUser(db, user)).id);
  return readPage(query, 'seq', page, present);
}

export async function removeContact(db: Database, user: string, contact: OcmAddress): Promise<Contact> {
  const address = formatAddress(contact);
  const missing = () => new Problem('not_found', `"${excerpt(user)}" has no contact ${excerpt(address)}`);
  const query = db.deleteFrom('contacts').where('user_id', '=', user).where('address', '=', address);
  return present(await query.returningAll().executeTakeFirstOrThrow(missing));
}
