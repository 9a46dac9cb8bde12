import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Author, record } from '../audit/index.js';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import {
  excerpt,
  formatAddress,
  type InviteParty,
  type OcmAddress,
  type PastedAddress,
  Problem,
  type Server,
} from '../ocm/index.js';
import type { Deps, Standing } from '../peers/index.js';
import { requireUser } from '../users/index.js';

export const contactView = z
  .object({ user: z.string(), address: z.string(), name: z.string(), email: z.string(), createdAt: z.iso.datetime() })
  .meta({ id: 'Contact' });
export type Contact = z.infer<typeof contactView>;

function present({ user_id, address, name, email, created_at }: Selectable<Tables['contacts']>): Contact {
  return { user: user_id, address, name, email, createdAt: created_at.toISOString() };
}

/** Creates or refreshes a contact, keeping the peer's id for its user exactly as given. */
export async function saveContact(tx: Tx, by: Author, user: string, party: InviteParty, server: Server) {
  const { name, email } = party;
  const row = await tx
    .insertInto('contacts')
    .values({
      user_id: user,
      address: formatAddress({ user: party.userID, server }),
      name,
      email,
      created_at: by.clock(),
    })
    .onConflict((conflict) => conflict.columns(['user_id', 'address']).doUpdateSet({ name, email }))
    .returningAll()
    .executeTakeFirstOrThrow();
  await record(tx, by, { action: 'contact.added', user, party: row.address });
  return present(row);
}

export async function isContact(db: Database, user: string, address: OcmAddress): Promise<boolean> {
  const query = db.selectFrom('contacts').select('seq').where('user_id', '=', user);
  return (await query.where('address', '=', formatAddress(address)).executeTakeFirst()) !== undefined;
}

/**
 * Where policy asks for an invite, or the sender's server cannot sign, the sender must be a contact of the recipient;
 * for a group, of any member.
 */
export async function requireContact(
  { db, trust }: Deps,
  { standing, verified }: { standing: Standing; verified: boolean },
  to: { user_id: string | null; group_id?: string | null },
  sender: OcmAddress,
): Promise<void> {
  if (trust.acceptFrom !== 'contacts' && (verified || standing.unsigned)) return;
  const address = formatAddress(sender);
  const members = db
    .selectFrom('group_members')
    .select('user_id')
    .where('group_id', '=', to.group_id ?? '');
  const theirs = db
    .selectFrom('contacts')
    .select('seq')
    .where('address', '=', address)
    .where('user_id', 'in', to.user_id === null ? members : [to.user_id]);
  if (await theirs.limit(1).executeTakeFirst()) return;
  throw new Problem('forbidden', `${excerpt(address)} is no contact of the recipient; exchange an invite first`);
}

export async function listContacts(
  db: Database,
  { user, ...page }: PageRequest & { user?: string },
): Promise<Page<Contact>> {
  let query = db.selectFrom('contacts').selectAll();
  if (user !== undefined) query = query.where('user_id', '=', (await requireUser(db, user)).id);
  return readPage(query, 'seq', page, present);
}

/** Drops one user's contact with an address, or everyone's. Returns those that there were. */
export async function dropContacts(
  tx: Tx,
  by: Author,
  contact: OcmAddress,
  { user, before }: { user?: string; before?: Date },
): Promise<Contact[]> {
  const named = tx
    .deleteFrom('contacts')
    .where((where) => where.and({ address: formatAddress(contact), user_id: user }));
  const rows = await (before ? named.where('created_at', '<', before) : named).returningAll().execute();
  for (const row of rows) await record(tx, by, { action: 'contact.removed', user: row.user_id, party: row.address });
  return rows.map(present);
}

/** The address that a user means. One of their contacts is taken byte for byte, and any other in its normal form. */
export async function resolveAddress(
  db: Database,
  user: string,
  { verbatim, ...normal }: PastedAddress,
): Promise<OcmAddress> {
  return verbatim && (await isContact(db, user, verbatim)) ? verbatim : normal;
}
