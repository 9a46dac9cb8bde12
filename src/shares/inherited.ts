import { type RawBuilder, sql } from 'kysely';

/**
 * SQL for a list of one user's sent or received shares. Ended shares outlive an account, and a later user of the same id
 * must not see them. While nobody has the id, they are still listed under it.
 */
export function notInheritedBy(user: string): RawBuilder<boolean> {
  return sql`(ended_at is null or created_at > all (
    select at from audit
    where subject = ${user} and action = 'user.removed' and exists (select from users where id = ${user})
  ))`;
}
