import { z } from 'zod';
import { record } from '../audit/index.js';
import { hostOf, Problem, secondsAfter } from '../ocm/index.js';
import { enqueue, type Handler, type Job, whenHopeless } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { arrivalLetter, inviteLetter, type Letter, type Letterhead, undeliveredLetter } from './letters.js';
import { ARRIVALS } from './queue.js';
import { type Envelope, type MailSettings, mailboxField, sendMail } from './smtp.js';

/** A peer must not be able to flood someone's inbox. */
const MAX_ARRIVALS_PER_HOUR = 20;

const arrival = z.object({
  id: z.string(),
  at: z.coerce.date(),
  action: z.string(),
  subject: z.string(),
  user: z.string(),
  party: z.string(),
  detail: z.object({ name: z.string(), verified: z.boolean().optional() }),
});

/** Nothing where there is nobody to tell, or nothing left to tell. */
type Compose = (
  deps: Deps,
  head: Letterhead,
  job: Job,
) => Promise<[Omit<Envelope, 'fromName' | 'host'>, Letter] | undefined>;

interface Post {
  readonly settings?: MailSettings;
  readonly institution: string;
  /** Cuts off the mail that is under way. */
  readonly stopping: AbortSignal;
}

export function mailJobs(deps: Deps, { settings, institution, stopping }: Post): Record<string, Handler> {
  const sending = (compose: Compose): Handler => ({
    run: async (job) => {
      // Not final: during a change of settings, another replica may send it.
      if (!settings) throw new Problem('unavailable', 'OCM_SMTP_URL is not set', { patienceSeconds: 3600 });
      const mail = await compose(deps, { institution, site: deps.site }, job);
      if (mail)
        await sendMail(
          settings,
          { ...mail[0], fromName: institution, host: hostOf(deps.site.server) },
          mail[1],
          stopping,
        );
    },
    giveUp: whenHopeless,
  });
  const giveUp: Handler['giveUp'] = async (job, { hopeless, message }) => {
    if (hopeless) await noteUndelivered(deps, job, message);
    return hopeless;
  };
  return {
    'mail.invite': { ...sending(composeInvite), giveUp },
    'mail.undelivered': sending(composeUndelivered),
    'mail.arrival': sending(composeArrival),
  };
}

/** Tells the inviter, on the invite itself and by mail. */
function noteUndelivered(deps: Deps, { subject, destination }: Job, mail_error: string): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    const unmarked = tx.updateTable('invites').where('id', '=', subject).where('mail_error', 'is', null);
    const invite = await unmarked.set({ mail_error }).returning('user_id').executeTakeFirst();
    if (!invite) return;
    await record(tx, deps, {
      action: 'invite.undelivered',
      subject,
      user: invite.user_id,
      detail: { reason: mail_error },
    });
    await enqueue(tx, { kind: 'mail.undelivered', subject, destination });
  });
}

const composeUndelivered: Compose = async ({ db }, head, { subject }) => {
  const invite = await db
    .selectFrom('invites')
    .innerJoin('users', 'users.id', 'invites.user_id')
    .select(['invites.email as invitee', 'users.email as inviter'])
    .where('invites.id', '=', subject)
    .where('state', '=', 'open')
    .executeTakeFirst();
  const to = mailboxField.safeParse(invite?.inviter).data;
  return to && invite?.invitee
    ? [{ id: `${subject}.undelivered`, to }, undeliveredLetter(head, invite.invitee)]
    : undefined;
};

const composeInvite: Compose = async ({ db, vault, clock }, head, { subject, sealed }) => {
  const invite = await db
    .selectFrom('invites')
    .innerJoin('users', 'users.id', 'invites.user_id')
    .select(['invites.email as to', 'expires_at', 'display_name', 'users.email as replyTo'])
    .where('invites.id', '=', subject)
    .where('state', '=', 'open')
    .where('expires_at', '>', clock())
    .executeTakeFirst();
  if (!invite?.to || !sealed) return undefined;
  return [
    { id: subject, to: invite.to, replyTo: mailboxField.safeParse(invite.replyTo).data },
    inviteLetter(head, invite.display_name, await vault.open(sealed), invite.expires_at),
  ];
};

const composeArrival: Compose = async (deps, head, { payload }) => {
  const deed = arrival.parse(payload);
  const { db } = deps;
  const user = await db.selectFrom('users').select('email').where('id', '=', deed.user).executeTakeFirst();
  const to = mailboxField.safeParse(user?.email).data;
  const current =
    deed.action === 'received.arrived'
      ? db.selectFrom('received').select('id').where('id', '=', deed.subject).where('ended_at', 'is', null)
      : db.selectFrom('share_requests').select('id').where('id', '=', deed.subject).where('state', '=', 'pending');
  if (!to || !(await current.executeTakeFirst())) return undefined;
  const earlier = await arrivalsBefore(deps, deed);
  if (earlier >= MAX_ARRIVALS_PER_HOUR) return undefined;
  return [{ id: deed.id, to }, arrivalLetter(head, deed, earlier === MAX_ARRIVALS_PER_HOUR - 1)];
};

/** Counted in the audit log, so that every try on every replica comes to the same number. */
async function arrivalsBefore({ db }: Deps, { user, subject, at }: z.output<typeof arrival>): Promise<number> {
  const arrivals = db.selectFrom('audit').where('user_id', '=', user).where('action', 'in', ARRIVALS);
  const own = arrivals.select('seq').where('subject', '=', subject).limit(1);
  const latest = await arrivals
    .select('at')
    .where('seq', '<', own)
    .orderBy('seq', 'desc')
    .limit(MAX_ARRIVALS_PER_HOUR)
    .execute();
  return latest.filter((row) => row.at > secondsAfter(at, -3600)).length;
}
