import { asPeer } from '../audit/index.js';
import { Problem, type ShareEvent } from '../ocm/index.js';
import { type Handler, type Job, whenHopeless } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { endReceived } from './lifecycle.js';
import { probe } from './probe.js';
import type { AnswerJob, ProbeJob } from './queue.js';
import { lockReceived, readReceived, updateWhole } from './record.js';
import { tellSender } from './speak.js';

/** A sender may tell us before it has finished its own part, so one look is not enough. Many would get us throttled. */
const LOOKS = 4;
const GONE = [401, 403, 404, 410];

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
      run: async (job) => {
        const share = await shareOf(job);
        const gone = await probe(deps, share).then(
          () => false,
          (error: unknown) => {
            if (error instanceof Problem && showsGone(error)) return true;
            throw error;
          },
        );
        if (!gone)
          throw new Problem('refused', `someone says that ${share.peer} has ended this share, but it still opens`);
        await deps.outbox.commit(async (tx) =>
          endReceived(tx, asPeer(deps, share.peer), await lockReceived(tx, share.id), 'unshared'),
        );
      },
      giveUp: async (job, failure) => {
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
