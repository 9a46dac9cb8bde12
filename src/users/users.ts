import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import {
  excerpt,
  formatAddress,
  idText,
  localIds,
  nameText,
  type OcmAddress,
  Problem,
  parseAs,
  type Site,
  sshKeyField,
  unwrapMailbox,
} from '../ocm/index.js';

export type UserRow = Selectable<Tables['users']>;

interface UserDeps {
  readonly db: Database;
  readonly site: Site;
}

export const userIdField = idText(255)
  .refine((id) => id === id.trim(), 'must not start or end with white space')
  .refine((id) => id !== '.' && id !== '..', 'must not be "." or ".."');

export const MAX_SSH_KEYS = 16;

export const userInput = z.strictObject({
  displayName: nameText,
  email: z
    .string()
    .overwrite(unwrapMailbox)
    .pipe(idText(320).regex(/^[^\s@]+@[^\s@]+$/, 'must be an e-mail address'))
    .nullish(),
  sshKeys: z.array(z.string()).max(MAX_SSH_KEYS).default([]).describe('OpenSSH public keys'),
});

/** A key that the user already has is not validated again: an earlier release may have stored a damaged one. */
async function validKeys(db: Database, id: string, sshKeys: readonly string[]): Promise<string[]> {
  const stored = await db.selectFrom('users').select('ssh_keys').where('id', '=', id).executeTakeFirst();
  const schemas = sshKeys.map(
    (key, index) => [index, stored?.ssh_keys.includes(key) ? z.string() : sshKeyField] as const,
  );
  const schema = z.object({ sshKeys: z.object(Object.fromEntries(schemas)) });
  return Object.values(parseAs(schema, { sshKeys: { ...sshKeys } }).sshKeys);
}

export const userView = z
  .object({
    id: z.string(),
    address: z.string().describe('What others share with'),
    displayName: z.string(),
    email: z.string().nullable(),
    sshKeys: z.array(z.string()),
  })
  .meta({ id: 'User' });
export type User = z.infer<typeof userView>;

function present({ server }: Site, row: UserRow): User {
  const address = formatAddress({ user: row.id, server });
  return { id: row.id, address, displayName: row.display_name, email: row.email, sshKeys: row.ssh_keys };
}

export async function putUser(db: Database, site: Site, id: string, input: z.output<typeof userInput>): Promise<User> {
  const fields = {
    display_name: input.displayName,
    email: input.email ?? null,
    ssh_keys: await validKeys(db, id, input.sshKeys),
  };
  await db
    .insertInto('users')
    .values({ id, ...fields })
    .onConflict((conflict) => conflict.column('id').doUpdateSet(fields))
    .execute();
  return present(site, { id, ...fields });
}

const unknownUser = (id: string) => new Problem('unknown_user', `there is no user "${excerpt(id)}" here`);

/** Inside a transaction, it also keeps the user from being removed until the commit. */
export function requireUser(db: Database, id: string): Promise<UserRow> {
  const query = db.selectFrom('users').selectAll().where('id', '=', id);
  return (db.isTransaction ? query.forKeyShare() : query).executeTakeFirstOrThrow(() => unknownUser(id));
}

/** The id of the user whom an address here means. There may be no such user. */
export async function findAddressee(db: Database, address: OcmAddress): Promise<string> {
  const ids = localIds(address);
  const found = ids.length > 1 ? await db.selectFrom('users').select('id').where('id', 'in', ids).execute() : [];
  return ids.find((id) => found.some((row) => row.id === id)) ?? address.user;
}

export async function getUser({ db, site }: UserDeps, id: string): Promise<User> {
  return present(site, await requireUser(db, id));
}

export function listUsers({ db, site }: UserDeps, page: PageRequest): Promise<Page<User>> {
  return readPage(db.selectFrom('users').selectAll(), 'id', page, (row) => present(site, row));
}

/** Takes the user's invites and contacts along. The caller deals with the shares, in the same transaction. */
export async function removeUser(tx: Tx, site: Site, id: string): Promise<User> {
  const query = tx.deleteFrom('users').where('id', '=', id).returningAll();
  return present(site, await query.executeTakeFirstOrThrow(() => unknownUser(id)));
}
