import { addressField, Problem } from '../ocm/index.js';
import { type Handler, type Job, whenHopeless } from '../outbox/index.js';
import { type Deps, notify, requireNotDenied } from '../peers/index.js';
import { tellSender } from '../received/index.js';
import { noRequest, type RequestRow, requestById } from './view.js';

/** The names are stored in the outbox, so they never change. */
export function requestJobs(deps: Deps): Record<'request.send' | 'request.decline', Handler> {
  const { db } = deps;
  const tell = async (job: Job) => send(deps, await requestById(db, job.subject).executeTakeFirstOrThrow(noRequest));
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
    'request.decline': { run: tell, giveUp: whenHopeless },
  };
}

async function send(deps: Deps, request: RequestRow): Promise<void> {
  const { peer, subject, share_type: shareType, permissions } = request;
  const shareWith = addressField.parse(request.share_with);
  const message = request.message ?? undefined;
  if (request.kind === 'reshare') {
    const live = deps.db.selectFrom('received').selectAll().where('id', '=', subject).where('ended_at', 'is', null);
    const share = await live.executeTakeFirstOrThrow(() => new Problem('refused', 'the share has ended'));
    return tellSender(deps, share, { type: 'REQUEST_RESHARE', shareWith, permissions, message });
  }
  await requireNotDenied(deps.db, peer);
  const collection = { about: 'collection', collectionId: subject, shareType, shareWith } as const;
  if (request.direction === 'incoming') return notify(deps, peer, { ...collection, type: 'SHARE_DECLINED' });
  await notify(deps, peer, {
    ...collection,
    type: 'REQUEST_SHARE',
    owner: addressField.parse(request.party),
    permissions,
    message,
  });
}
