import { asPeer } from '../audit/index.js';
import { hasPassed, Problem, type ShareEvent, secondsAfter } from '../ocm/index.js';
import { type Handler, type Job, whenHopeless } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { endReceived } from './lifecycle.js';
import { probe } from './probe.js';
import type { AnswerJob, ProbeJob } from './queue.js';
import { lockReceived, type ReceivedRow, readReceived, updateWhole } from './record.js';
import { tellSender } from './speak.js';

/** A sender may tell us before it has finished its own part, so one look is not enough. Many would get us throttled. */
const LOOKS = 4;
const GONE = [401, 403, 404, 410];
/** Longer than a weekend of maintenance. */
const GONE_FOR_SECONDS = 3 * 86_400;
const LONGEST_WATCH_SECONDS = 30 * 86_400;

/** An outage leaves the question open for as long as any message is tried. */
const lookedEnough: Handler['giveUp'] = async (job, { hopeless }) => hopeless && job.attempts >= LOOKS;

/** A share whose secret must be exchanged is refused at the token endpoint, with the 400 of RFC 6749. */
function showsGone({ code, message, facts: { status = 0 } }: Problem): boolean {
  return code === 'refused' && (GONE.includes(status) || (status === 400 && message.includes('"invalid_grant')));
}

export function receivedJobs(deps: Deps): Record<AnswerJob | ProbeJob, Handler> {
  const shareOf = (job: Job) => readReceived(deps.db, job.subject);
  const answer = (type: ShareEvent): Handler => ({
    run: async (job) => tellSender(deps, await shareOf(job), { type }),
    giveUp: whenHopeless,
  });

  return {
    'received.accept': answer('SHARE_ACCEPTED'),
    'received.decline': answer('SHARE_DECLINED'),
    'received.probe': { run: async (job) => probe(deps, await shareOf(job)), giveUp: lookedEnough },
    'received.confirm': {
      run: async (job) => confirmEnd(deps, await shareOf(job)),
      giveUp: async (job, failure) => {
        if ((await shareOf(job)).gone_since) return job.ageSeconds > LONGEST_WATCH_SECONDS;
        if (!(await lookedEnough(job, failure))) return false;
        await deps.outbox.commit(async (tx) => {
          if ((await lockReceived(tx, job.subject)).available)
            await updateWhole(tx, job.subject).set({ reported_ended_at: null }).execute();
        });
        return true;
      },
    },
  };
}

/**
 * Anyone can send an unshare in the name of a sender without keys, and a server in maintenance may answer as if all its
 * shares were gone. So the share ends only when it has been gone for days. Until then it is unavailable.
 */
async function confirmEnd(deps: Deps, share: ReceivedRow): Promise<void> {
  // A refusal is followed by an hour's wait, which is longer than the pause after a refused secret.
  const refusal = await probe(deps, { ...share, refused_at: null }).catch((error: unknown) => {
    if (error instanceof Problem && showsGone(error)) return error;
    throw error;
  });
  if (!refusal)
    throw new Problem('refused', `someone says that ${share.peer} has ended this share, but it still opens`);
  const hasEnded = await deps.outbox.commit(async (tx) => {
    const current = await lockReceived(tx, share.id);
    // It has opened since the probe.
    if (current.available) return false;
    const gone_since = current.gone_since ?? deps.clock();
    const hasLasted = hasPassed(secondsAfter(gone_since, GONE_FOR_SECONDS), deps.clock());
    if (hasLasted) await endReceived(tx, asPeer(deps, share.peer), current, 'unshared');
    else await tx.updateTable('received').set({ gone_since }).where('id', '=', share.id).execute();
    return hasLasted;
  });
  if (hasEnded) return;
  const message = `${refusal.message}; the share ends if that lasts for ${GONE_FOR_SECONDS / 86_400} days`;
  throw new Problem('unreachable', message, { retryAfterSeconds: 3600 });
}
