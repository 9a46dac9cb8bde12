import { sql } from 'kysely';
import { record } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { Problem } from '../ocm/index.js';
import { changeGroup } from '../parties/index.js';
import type { Deps } from '../peers/index.js';
import type { Person } from './claims.js';
import { startLogin } from './logins.js';

/** Creates or refreshes the user whom the provider vouches for, and returns the secret of their new login. */
export function admitPerson(base: Deps, person: Person, lifetimeSeconds: number): Promise<string> {
  const { id, name, email, groups, mfa } = person;
  const deps = { ...base, actor: `user:${id}` };
  return deps.outbox.commit(async (tx) => {
    const created = await tx
      .insertInto('users')
      .values({ id, display_name: name ?? id, email, ssh_keys: [] })
      .onConflict((conflict) => conflict.doNothing())
      .returning('id')
      .executeTakeFirst();
    if (created) await record(tx, deps, { action: 'user.saved', subject: id, user: id });
    else if (name || email)
      await tx.updateTable('users').set({ display_name: name, email }).where('id', '=', id).execute();
    if (groups) await followClaim(tx, deps, id, groups);
    return startLogin(tx, deps, { user: id, mfa, via: 'provider', lifetimeSeconds });
  });
}

/** The provider takes away only what it has once claimed, so groups that the operator keeps stay as they are. */
async function followClaim(tx: Tx, deps: Deps, user: string, groups: readonly string[]): Promise<void> {
  const rows = await tx
    .selectFrom('group_members')
    .select('group_id')
    .where('user_id', '=', user)
    .where('claimed', '=', true)
    .execute();
  const before = rows.map(({ group_id }) => group_id);
  const changed = [...before, ...groups].filter((id) => before.includes(id) !== groups.includes(id));
  // In one order for everyone, so that two sign-ins cannot wait for each other's groups.
  for (const id of changed.sort()) {
    await (before.includes(id) ? leave : join)(tx, deps, user, id);
  }
}

async function leave(tx: Tx, deps: Deps, user: string, group: string): Promise<void> {
  await changeGroup(tx, deps, group, { remove: [user] });
  await record(tx, deps, { action: 'group.left', subject: group, user });
}

async function join(tx: Tx, deps: Deps, user_id: string, group_id: string): Promise<void> {
  await tx
    .insertInto('groups')
    .values({ id: group_id, display_name: group_id })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  const member = sql<boolean>`group_id = ${group_id} and user_id = ${user_id}`;
  try {
    await changeGroup(tx, deps, group_id, { add: [user_id] });
    await tx.updateTable('group_members').set({ claimed: true }).where(member).execute();
    await record(tx, deps, { action: 'group.joined', subject: group_id, user: user_id });
  } catch (error) {
    if (!(error instanceof Problem && error.code === 'conflict')) throw error;
    // A group such as "students" may be full, and that must not keep anyone from signing in.
    await tx.deleteFrom('group_members').where(member).execute();
  }
}
