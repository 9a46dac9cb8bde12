import { sql } from 'kysely';
import type { Author } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { standingOf } from '../peers/index.js';
import { COLUMNS, EVENT_COLUMNS, type EventRow, type ReceivedRow, recordReceived } from './record.js';

const COPIED = [
  'group_id',
  'peer',
  'peer_host',
  'provider_id',
  'owner',
  'sender',
  'sender_name',
  'name',
  'resource_type',
  'peer_resource_type',
  'permissions',
  'protocols',
  'verified',
  'needs_mfa',
  'available',
  'expires_at',
];

/**
 * Gives each member of a locked group a row of their own under a share of the group. Secrets and details stay with the group's. The
 * users are held, so that none who is being removed gets a row.
 */
export async function handToMembers(tx: Tx, by: Author, root: ReceivedRow, autoAccept: boolean): Promise<void> {
  const { rows } = await sql<EventRow>`
    insert into received (parent_id, user_id, state, created_at, details, ${sql.join(COPIED.map((name) => sql.ref(name)))})
    select root.id, member.user_id, ${autoAccept ? 'accepted' : 'pending'}, ${by.clock()}, '{}', ${sql.join(COPIED.map((name) => sql.ref(`root.${name}`)))}
    from received root join group_members member using (group_id) join users on users.id = member.user_id
    where root.id = ${root.id} and not exists (select from received had where had.parent_id = root.id and had.user_id = member.user_id)
    for key share of users
    on conflict do nothing
    returning ${sql.join(EVENT_COLUMNS.map((name) => sql.ref(name)))}
  `.execute(tx);
  await recordReceived(tx, by, rows, 'arrived');
}

/** After a change of members: those who have joined are offered the group's live shares, and those who have left lose them. */
export async function followMembers(tx: Tx, by: Author, group: string): Promise<void> {
  const ofGroup = tx
    .selectFrom('received')
    .where('group_id', '=', group)
    .where('user_id', 'is', null)
    .where('ended_at', 'is', null);
  for (const root of await ofGroup.select(COLUMNS).orderBy('seq').forNoKeyUpdate().execute()) {
    const members = tx.selectFrom('group_members').select('user_id').where('group_id', '=', group);
    const lost = await tx
      .deleteFrom('received')
      .where('parent_id', '=', root.id)
      .where('user_id', 'not in', members)
      .returning([...EVENT_COLUMNS, 'ended_at'])
      .execute();
    await recordReceived(
      tx,
      by,
      lost.filter(({ ended_at }) => !ended_at),
      'unshared',
    );
    await handToMembers(tx, by, root, root.state === 'accepted' && (await standingOf(tx, root.peer)).autoAccept);
  }
}

/** A later user of the same id starts afresh in any group. */
export async function forgetMember(tx: Tx, user: string): Promise<void> {
  await tx.deleteFrom('received').where('user_id', '=', user).where('parent_id', 'is not', null).execute();
}
