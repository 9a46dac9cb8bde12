import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { record } from '../audit/index.js';
import { type Page, type PageRequest, readPage } from '../database/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import { formatInvite, hasPassed, isUuid, Problem, requireFuture, secondsAfter, timeField } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { requireUser, userIdField } from '../users/index.js';

const LIFETIME_SECONDS = 30 * 24 * 3600;

type InviteRow = Selectable<Tables['invites']>;

export const inviteInput = z.strictObject({
  user: userIdField,
  expiresAt: timeField.optional().describe('By default in 30 days'),
});

export const inviteView = z
  .object({
    id: z.uuid(),
    user: z.string(),
    state: z.enum(['open', 'accepted', 'withdrawn', 'expired']),
    acceptedBy: z.string().nullable(),
    createdAt: z.iso.datetime(),
    expiresAt: z.iso.datetime(),
  })
  .meta({ id: 'Invite' });
type InviteView = z.infer<typeof inviteView>;

export const newInviteView = inviteView
  .extend({ token: z.string(), inviteString: z.string(), link: z.string() })
  .meta({ id: 'NewInvite', description: 'The token is shown this once: only its hash is kept' });

export function inviteState(row: InviteRow, now: Date): InviteView['state'] {
  return row.state === 'open' && hasPassed(row.expires_at, now) ? 'expired' : row.state;
}

function present(row: InviteRow, now: Date): InviteView {
  return {
    id: row.id,
    user: row.user_id,
    state: inviteState(row, now),
    acceptedBy: row.accepted_by,
    createdAt: row.created_at.toISOString(),
    expiresAt: row.expires_at.toISOString(),
  };
}

export async function createInvite(
  deps: Deps,
  input: z.output<typeof inviteInput>,
): Promise<z.infer<typeof newInviteView>> {
  const { site, clock } = deps;
  const now = clock();
  requireFuture('expiresAt', input.expiresAt, now);
  const token = newSecret();
  const row = await deps.outbox.commit(async (tx) => {
    await requireUser(tx, input.user);
    const expires_at = input.expiresAt ?? secondsAfter(now, LIFETIME_SECONDS);
    const values = { user_id: input.user, token_hash: hashSecret(token), created_at: now, expires_at };
    const made = await tx.insertInto('invites').values(values).returningAll().executeTakeFirstOrThrow();
    await record(tx, deps, { action: 'invite.created', subject: made.id, user: input.user });
    return made;
  });
  const inviteString = formatInvite({ token, server: site.server });
  return { ...present(row, now), token, inviteString, link: `${site.origin}/wayf?token=${token}` };
}

export async function listInvites(
  { db, clock }: Deps,
  { user, ...page }: PageRequest & { user?: string },
): Promise<Page<InviteView>> {
  let query = db.selectFrom('invites').selectAll();
  if (user !== undefined) query = query.where('user_id', '=', (await requireUser(db, user)).id);
  return readPage(query, 'seq', page, (row) => present(row, clock()));
}

export async function withdrawInvite({ db, clock }: Deps, id: string): Promise<InviteView> {
  const missing = () => new Problem('not_found', 'there is no invite with this id; see "frontdoor invite list"');
  if (!isUuid(id)) throw missing();
  await db
    .updateTable('invites')
    .set({ state: 'withdrawn' })
    .where('id', '=', id)
    .where('state', '=', 'open')
    .execute();
  const row = await db.selectFrom('invites').selectAll().where('id', '=', id).executeTakeFirstOrThrow(missing);
  if (row.state === 'accepted') throw new Problem('conflict', 'this invite was accepted; remove the contact instead');
  return present(row, clock());
}

/** Who invites, if the invite can still be accepted. */
export async function findInviter({ db, clock }: Deps, token: string): Promise<string | undefined> {
  const row = await db.selectFrom('invites').selectAll().where('token_hash', '=', hashSecret(token)).executeTakeFirst();
  return row && inviteState(row, clock()) === 'open' ? (await requireUser(db, row.user_id)).display_name : undefined;
}
