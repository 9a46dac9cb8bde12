import { asPeer } from '../audit/index.js';
import { discard, isTransient } from '../net/index.js';
import { correctPermissions, Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import {
  EVENT_COLUMNS,
  lockReceived,
  noReceived,
  type ReceivedRow,
  readReceived,
  recordReceived,
  requireLive,
  rootOf,
  updateWhole,
  usersShareById,
} from './record.js';
import { getReceived, REPORTED_ENDED, type Received } from './view.js';
import { listShare, NO_PROPFIND, openShare } from './webdav.js';

const PROBE_MS = 10_000;
/** For a server that lists a folder's members although the depth is 0. */
const MAX_CHILDREN = 1000;

/** Looks at a share's root, and notes what it really is: many servers call a folder `file`, and do not name the rights. */
export async function probe(deps: Deps, root: ReceivedRow): Promise<void> {
  const signal = AbortSignal.timeout(PROBE_MS);
  const { self, retryAfterSeconds, ...listing } = await listShare(deps, root, {
    depth: '0',
    maxChildren: MAX_CHILDREN,
    signal,
  });
  let { status } = listing;
  if (NO_PROPFIND.includes(status)) {
    const response = await openShare(deps, root, { method: 'HEAD', signal });
    discard(response);
    status = response.status;
    if (status === 200) return;
  }
  if (!self) {
    // The message does not quote the URL, in which some senders put the secret.
    const message = `opening the share at ${root.peer}: its WebDAV answered ${status}`;
    throw new Problem(isTransient(status) ? 'unreachable' : 'refused', message, { status, retryAfterSeconds });
  }
  await deps.outbox.commit(async (tx) => {
    const { permissions: before } = await lockReceived(tx, root.id);
    // A notification that came meanwhile is newer than what we saw.
    const reported = before.join() === root.permissions.join() ? self.permissions : undefined;
    const permissions = reported ? correctPermissions(before, reported) : before;
    const rows = await updateWhole(tx, root.id)
      .set({ resource_type: self.isFolder ? 'folder' : 'file', permissions })
      .returning(EVENT_COLUMNS)
      .execute();
    if (permissions.join() !== before.join()) await recordReceived(tx, asPeer(deps, root.peer), rows, 'changed');
  });
}

/** Probes now. A failure shows in the answer, and is no error. */
export async function checkReceived(deps: Deps, id: string): Promise<Received> {
  const share = await usersShareById(deps.db, id).executeTakeFirstOrThrow(noReceived);
  requireLive(share, deps.clock());
  const root = await readReceived(deps.db, rootOf(share));
  // Someone asked for this look, so it does not wait out the pause after a refused secret.
  const failure = await probe(deps, { ...root, refused_at: null }).catch((error: unknown) => {
    if (!(error instanceof Problem) || error.code === 'internal') throw error;
    return error.message;
  });
  const received = await getReceived(deps, id);
  if (typeof failure !== 'string') return received;
  return { ...received, lastError: received.reportedEndedAt ? `${REPORTED_ENDED}: ${failure}` : failure };
}
