import { sql } from 'kysely';
import { z } from 'zod';
import { type Database, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { excerpt, formatAddress, nameText, Problem, type Site } from '../ocm/index.js';
import { requireUser, userIdField } from './users.js';

const MAX_MEMBERS = 10_000;

export const groupInput = z.strictObject({
  displayName: nameText,
  members: z.array(userIdField).max(MAX_MEMBERS).optional().describe('Replaces the members; without it they stay'),
});

export const groupView = z
  .object({
    id: z.string(),
    address: z.string().describe('What others share with'),
    displayName: z.string(),
    members: z.array(z.string()),
  })
  .meta({ id: 'Group' });
export type Group = z.infer<typeof groupView>;

const unknownGroup = (id: string) => new Problem('unknown_user', `there is no group "${excerpt(id)}" here`);

function selectGroups(db: Database) {
  const members = sql<string[]>`array(select user_id from group_members where group_id = groups.id order by user_id)`;
  return db.selectFrom('groups').selectAll().select(members.as('members'));
}

function present(
  { server }: Site,
  { id, display_name, members }: { id: string; display_name: string; members: string[] },
): Group {
  return { id, address: formatAddress({ user: id, server }), displayName: display_name, members };
}

export async function getGroup({ db, site }: { db: Database; site: Site }, id: string): Promise<Group> {
  return present(
    site,
    await selectGroups(db)
      .where('id', '=', id)
      .executeTakeFirstOrThrow(() => unknownGroup(id)),
  );
}

export function listGroups({ db, site }: { db: Database; site: Site }, page: PageRequest): Promise<Page<Group>> {
  return readPage(selectGroups(db), 'id', page, (row) => present(site, row));
}

/** A change of members and the arrival of a share both start here, so that no member misses a share. */
export function lockGroup(tx: Tx, id: string) {
  return tx
    .selectFrom('groups')
    .selectAll()
    .where('id', '=', id)
    .forNoKeyUpdate()
    .executeTakeFirstOrThrow(() => unknownGroup(id));
}

export async function saveGroup(tx: Tx, id: string, display_name: string): Promise<void> {
  await tx
    .insertInto('groups')
    .values({ id, display_name })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ display_name }))
    .execute();
}

export interface MemberChange {
  readonly add?: readonly string[];
  /** With `others`, all who are not in `add`. */
  readonly remove?: readonly string[] | 'others';
}

/** The caller brings the group's received shares into line, in the same transaction. */
export async function changeMembers(tx: Tx, group: string, { add = [], remove = [] }: MemberChange): Promise<void> {
  await lockGroup(tx, group);
  const known = await tx
    .selectFrom('users')
    .select('id')
    .where(sql<boolean>`id = any (${add})`)
    .forKeyShare()
    .execute();
  const ids = new Set(known.map(({ id }) => id));
  for (const id of add) if (!ids.has(id)) await requireUser(tx, id);
  const leaving = remove === 'others' ? sql<boolean>`user_id <> all (${add})` : sql<boolean>`user_id = any (${remove})`;
  await tx.deleteFrom('group_members').where('group_id', '=', group).where(leaving).execute();
  await sql`insert into group_members select ${group}, unnest(${[...ids]}::text[]) on conflict do nothing`.execute(tx);
  const { members } = await selectGroups(tx).where('id', '=', group).executeTakeFirstOrThrow();
  if (members.length > MAX_MEMBERS) throw new Problem('conflict', `a group has at most ${MAX_MEMBERS} members`);
}

/** The caller deals with its shares, in the same transaction. */
export async function deleteGroup(tx: Tx, site: Site, id: string): Promise<Group> {
  await lockGroup(tx, id);
  const group = await getGroup({ db: tx, site }, id);
  await tx.deleteFrom('groups').where('id', '=', id).execute();
  return group;
}
