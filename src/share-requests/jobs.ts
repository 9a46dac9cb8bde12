import { addressField, type Notice, Problem } from '../ocm/index.js';
import type { Handler, Job } from '../outbox/index.js';
import { type Deps, notify, requireNotDenied } from '../peers/index.js';
import { noRequest, type RequestRow, requestById } from './view.js';

/** The names are stored in the outbox, so they never change. */
export function requestJobs(deps: Deps): Record<'request.send' | 'request.decline', Handler> {
  const { db } = deps;
  const tell = async (job: Job) => {
    const request = await requestById(db, job.subject).executeTakeFirstOrThrow(noRequest);
    await requireNotDenied(db, request.peer);
    await notify(deps, request.peer, await noticeOf(deps, request));
  };
  const unsent = (job: Job) =>
    db.updateTable('share_requests').where('id', '=', job.subject).where('state', '=', 'pending');
  return {
    'request.send': {
      run: async (job) => {
        await tell(job);
        await unsent(job).set({ state: 'sent' }).execute();
      },
      giveUp: async (job, { hopeless, problem, message }) => {
        // A 403 or 404 is how the draft says no to a request.
        const refused = hopeless || problem.facts.patienceSeconds !== undefined;
        if (refused) await unsent(job).set({ state: 'failed', last_error: message }).execute();
        return refused;
      },
    },
    'request.decline': { run: tell, giveUp: async (_job, { hopeless }) => hopeless },
  };
}

async function noticeOf({ db, vault }: Deps, request: RequestRow): Promise<Notice> {
  const { subject, share_type: shareType, permissions } = request;
  const shareWith = addressField.parse(request.share_with);
  const message = request.message ?? undefined;
  if (request.direction === 'incoming')
    return { about: 'collection', type: 'SHARE_DECLINED', collectionId: subject, shareType, shareWith };
  if (request.kind === 'collection') {
    return {
      about: 'collection',
      type: 'REQUEST_SHARE',
      collectionId: subject,
      shareType,
      shareWith,
      owner: addressField.parse(request.party),
      permissions,
      message,
    };
  }
  const live = db.selectFrom('received').selectAll().where('id', '=', subject).where('ended_at', 'is', null);
  const share = await live.executeTakeFirstOrThrow(() => new Problem('refused', 'the share has ended'));
  const secret = share.secret_sealed ? await vault.open(share.secret_sealed) : undefined;
  return {
    about: 'share',
    type: 'REQUEST_RESHARE',
    providerId: share.provider_id,
    resourceType: share.peer_resource_type,
    secret,
    shareWith,
    permissions,
    message,
  };
}
