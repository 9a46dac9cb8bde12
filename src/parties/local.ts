import { sql } from 'kysely';
import type { z } from 'zod';
import type { Tx } from '../database/index.js';
import { type Contact, dropContacts } from '../invites/index.js';
import { excerpt, formatAddress, type OcmAddress, Problem, type Server } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { followMembers, forgetMember, releaseReceived } from '../received/index.js';
import { markUserRemoved, releaseShares } from '../shares/index.js';
import {
  changeMembers,
  deleteGroup,
  type Group,
  getGroup,
  type groupInput,
  type MemberChange,
  removeUser,
  saveGroup,
  type User,
} from '../users/index.js';
import { queueFarewells } from './farewells.js';

export function removeContact(deps: Deps, user: string, contact: OcmAddress): Promise<Contact> {
  const target = formatAddress(contact);
  return deps.outbox.commit(async (tx) => {
    const [removed] = await dropContacts(tx, deps, contact, { user });
    if (!removed) throw new Problem('not_found', `"${excerpt(user)}" has no contact ${excerpt(target)}`);
    await queueFarewells(tx, [contact.server], { type: 'CONTACT_REMOVED', id: user, target });
    return removed;
  });
}

/** Refuses while the user has live shares, or with `force` revokes them. A later user of the same id gets nothing. */
export async function dismissUser(tx: Tx, deps: Deps, id: string, force: boolean): Promise<User> {
  const { rows } = await sql<{ peer: Server }>`
    select regexp_replace(address, '^.*@', '') as peer from contacts where user_id = ${id}
    union select peer from shares where owner = ${id} and ended_at is null and announced
    union select peer from received where user_id = ${id} and (ended_at is null or expired_from is not null) and group_id is null
  `.execute(tx);
  const removed = await removeUser(tx, deps.site, id);
  await releaseShares(tx, deps, { owner: id }, force);
  await releaseReceived(tx, deps, { user_id: id });
  await forgetMember(tx, id);
  await markUserRemoved(tx, id);
  await queueFarewells(
    tx,
    rows.map(({ peer }) => peer),
    { type: 'USER_REMOVED', id },
  );
  return removed;
}

/** Changes who is in a group, and with that who has its shares. */
export async function changeGroup(tx: Tx, deps: Deps, id: string, change: MemberChange): Promise<void> {
  await changeMembers(tx, id, change);
  await followMembers(tx, deps, id);
}

export async function putGroup(
  tx: Tx,
  deps: Deps,
  id: string,
  { displayName, members }: z.output<typeof groupInput>,
): Promise<Group> {
  await saveGroup(tx, id, displayName);
  if (members) await changeGroup(tx, deps, id, { add: members, remove: 'others' });
  return getGroup({ db: tx, site: deps.site }, id);
}

export async function dissolveGroup(tx: Tx, deps: Deps, id: string): Promise<Group> {
  const removed = await deleteGroup(tx, deps.site, id);
  const holder = { group_id: id, user_id: null };
  const senders = await tx
    .selectFrom('received')
    .select('peer')
    .distinct()
    .where((where) => where.and({ ...holder, ended_at: null }))
    .execute();
  await releaseReceived(tx, deps, holder);
  await queueFarewells(
    tx,
    senders.map(({ peer }) => peer),
    { type: 'GROUP_REMOVED', id },
  );
  return removed;
}
