import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { record } from '../audit/index.js';
import { lockName, type Page, type PageRequest, readPage, type Tx } from '../database/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import { mailboxField, queueInviteMail, sendsMail } from '../mail/index.js';
import { formatInvite, hasPassed, isUuid, Problem, requireFuture, secondsAfter, timeField } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { requireUser, userIdField } from '../users/index.js';

const LIFETIME_SECONDS = 30 * 24 * 3600;
/** An account must not be a way to send bulk mail in the institution's name. */
const MAX_MAILED_PER_DAY = 100;

type InviteRow = Selectable<Tables['invites']>;

export const inviteInput = z.strictObject({
  user: userIdField,
  expiresAt: timeField.optional().describe('By default in 30 days'),
  email: mailboxField.optional().describe('Mail the invite to this address; needs OCM_SMTP_URL'),
});

export const inviteView = z
  .object({
    id: z.uuid(),
    user: z.string(),
    state: z.enum(['open', 'accepted', 'withdrawn', 'expired']),
    acceptedBy: z.string().nullable(),
    email: z.string().optional().describe('Where it was mailed'),
    mailError: z.string().optional().describe('Why that mail was not delivered, once it has been given up'),
    createdAt: z.iso.datetime(),
    expiresAt: z.iso.datetime(),
  })
  .meta({ id: 'Invite' });
export type InviteView = z.infer<typeof inviteView>;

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
    email: row.email ?? undefined,
    mailError: row.mail_error ?? undefined,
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
    if (input.email) await requireMayMail(tx, deps, input.user);
    const expires_at = input.expiresAt ?? secondsAfter(now, LIFETIME_SECONDS);
    const values = {
      user_id: input.user,
      email: input.email,
      token_hash: hashSecret(token),
      created_at: now,
      expires_at,
    };
    const made = await tx.insertInto('invites').values(values).returningAll().executeTakeFirstOrThrow();
    await record(tx, deps, { action: 'invite.created', subject: made.id, user: input.user });
    if (input.email) await queueInviteMail(tx, deps, made.id, token);
    return made;
  });
  const inviteString = formatInvite({ token, server: site.server });
  return { ...present(row, now), token, inviteString, link: `${site.origin}/wayf?token=${token}` };
}

async function requireMayMail(tx: Tx, deps: Deps, user: string): Promise<void> {
  if (!sendsMail(deps)) throw new Problem('refused', 'email: this server sends no mail, since OCM_SMTP_URL is not set');
  await lockName(tx, `invites of ${user}`);
  const { count } = await tx
    .selectFrom('invites')
    .select(({ fn }) => fn.count<string>('email').as('count'))
    .where('user_id', '=', user)
    .where('created_at', '>', secondsAfter(deps.clock(), -86_400))
    .executeTakeFirstOrThrow();
  if (Number(count) < MAX_MAILED_PER_DAY) return;
  const message = `one user can mail ${MAX_MAILED_PER_DAY} invites a day; make this one without an address`;
  throw new Problem('too_many', message, { retryAfterSeconds: 3600 });
}

export async function listInvites(
  { db, clock }: Deps,
  { user, ...page }: PageRequest & { user?: string },
): Promise<Page<InviteView>> {
  let query = db.selectFrom('invites').selectAll();
  if (user !== undefined) query = query.where('user_id', '=', (await requireUser(db, user)).id);
  return readPage(query, 'seq', page, (row) => present(row, clock()));
}

/** With `user`, the invite must be theirs. */
export async function withdrawInvite(deps: Deps, id: string, user?: string): Promise<InviteView> {
  const missing = () => new Problem('not_found', 'there is no invite with this id; see "frontdoor invite list"');
  if (!isUuid(id)) throw missing();
  return deps.outbox.commit(async (tx) => {
    const invite = tx
      .selectFrom('invites')
      .selectAll()
      .where((where) => where.and({ id, user_id: user }));
    const row = await invite.forUpdate().executeTakeFirstOrThrow(missing);
    if (row.state === 'accepted') throw new Problem('conflict', 'this invite was accepted; remove the contact instead');
    if (row.state === 'open') {
      await tx.updateTable('invites').set({ state: 'withdrawn' }).where('id', '=', id).execute();
      await record(tx, deps, { action: 'invite.withdrawn', subject: id, user: row.user_id });
    }
    return present({ ...row, state: 'withdrawn' }, deps.clock());
  });
}

/** Who invites, if the invite can still be accepted. */
export async function findInviter({ db, clock }: Deps, token: string): Promise<string | undefined> {
  const row = await db.selectFrom('invites').selectAll().where('token_hash', '=', hashSecret(token)).executeTakeFirst();
  return row && inviteState(row, clock()) === 'open' ? (await requireUser(db, row.user_id)).display_name : undefined;
}
