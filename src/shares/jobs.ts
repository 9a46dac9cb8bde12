import { sql } from 'kysely';
import { z } from 'zod';
import { hasPassed, secondsAfter } from '../ocm/index.js';
import { type Failure, type Handler, type Job, PATIENCE_SECONDS } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';
import { announce, tellPeer } from './delivery.js';
import { endShare } from './ending.js';
import { prepare } from './prepare.js';
import { provision, revoke } from './provisioning.js';
import type { PairingJob, PeerJob } from './queue.js';
import { lockShare, updateShare } from './record.js';

const pairingPayload = z.object({ pairingId: z.int() });
const pairingOf = (job: Job) => pairingPayload.parse(job.payload).pairingId;

/** A change or an end is given up only if the peer refuses it. After an outage of any length, both sides must agree. */
const isRefusal = ({ hopeless, problem }: Failure) =>
  hopeless && Boolean(problem.final || problem.facts.patienceSeconds);

/** Makes the messages due that a Protocol Server has not taken, because a restart may have removed the cause. */
export async function retryPairingJobs({ db }: Deps): Promise<void> {
  await sql`
    update outbox set run_at = now() where id = any (array(
      select id from outbox where kind in ('share.revoke', 'share.provision') and not leased and last_error is not null
        and interruptions = 0
      for update skip locked
    ))
  `.execute(db);
}

export function shareJobs(deps: Deps): Record<PeerJob | PairingJob, Handler> {
  /** Fails a share that has not reached the peer, if there is no hope. Returns whether the share is over. */
  const failIfNew = (job: Job, { hopeless, message }: Failure) =>
    deps.outbox.commit(async (tx) => {
      const share = await lockShare(tx, job.subject);
      const now = deps.clock();
      // A repeated notification that only asks for SSH keys is not worth trying for ever.
      if (share.state !== 'pending') return share.ended_at !== null || (hopeless && job.kind === 'share.announce');
      if (!hopeless && !hasPassed(secondsAfter(share.created_at, PATIENCE_SECONDS), now)) return false;
      await endShare(tx, deps, share, 'failed', message);
      return true;
    });

  return {
    'share.prepare': { run: (job) => prepare(deps, job.subject), giveUp: failIfNew },
    // A live share's Protocol Server must learn its rights in the end, whatever it says now.
    'share.provision': { run: (job) => provision(deps, job, pairingOf(job)), giveUp: failIfNew },
    'share.announce': { run: (job) => announce(deps, job), giveUp: failIfNew },
    'share.change': {
      run: (job) => tellPeer(deps, job.subject, 'SHARE_CHANGE_PERMISSION'),
      giveUp: async (job, failure) => {
        const { message } = failure;
        if (!isRefusal(failure)) return false;
        const last_error = `the change is in force, but the peer was not told; share again to show it there: ${message}`;
        await updateShare(deps.db, job.subject).where('ended_at', 'is', null).set({ last_error }).execute();
        return true;
      },
    },
    'share.revoke': { run: (job) => revoke(deps, job.subject, pairingOf(job)), giveUp: async () => false },
    'share.unshare': {
      run: (job) => tellPeer(deps, job.subject, 'SHARE_UNSHARED'),
      giveUp: async (job, failure) => {
        const { message } = failure;
        if (!isRefusal(failure)) return false;
        const last_error = `access has ended, but the peer may still list the share: ${message}`;
        await updateShare(deps.db, job.subject).where('last_error', 'is', null).set({ last_error }).execute();
        return true;
      },
    },
  };
}
