// Ended shares outlive an account, and a later user of the same id must not see them.

import { type RawBuilder, sql } from 'kysely';
import type { Database, Tx } from '../database/index.js';
import { MARK_BATCH } from './ending.js';

/** For the transaction that removes the user. */
export async function markUserRemoved(tx: Tx, user: string): Promise<void> {
  for (const [table, column] of Object.entries({ shares: 'owner', received: 'user_id' })) {
    const unmarked = sql`select seq from ${sql.table(table)} where ${sql.ref(column)} = ${user} and not user_removed`;
    const mark = sql`update ${sql.table(table)} set user_removed = true where seq = any (array(${unmarked} limit ${MARK_BATCH}))`;
    while (Number((await mark.execute(tx)).numAffectedRows) === MARK_BATCH);
  }
}

/** SQL for a list of one user's sent or received shares. While nobody has the id, a removed user's are listed under it. */
export function notInheritedBy(user: string): RawBuilder<boolean> {
  return sql`(not user_removed or not exists (select from users where id = ${user}))`;
}

/** Whether the sent or received share with this id was that of a removed user. */
export async function isOfRemovedUser(db: Database, id: string): Promise<boolean> {
  const { rows } = await sql`
    select from shares where provider_id = ${id} and user_removed union all select from received where id = ${id} and user_removed
  `.execute(db);
  return rows.length > 0;
}
