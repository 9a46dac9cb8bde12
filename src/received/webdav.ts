import { asPeer } from '../audit/index.js';
import { isTransient, type Transfer, type TransferAnswer, unwelcome } from '../net/index.js';
import { type DavEntry, PROPFIND_BODY, Problem, readMultistatus, toProblem, urlWithin } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { notOffered, requireOpenable, webdavAccess } from './access.js';
import {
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
import { getReceived, type Received } from './view.js';

const PROBE_MS = 10_000;
/** opencloudmesh-go serves single files, and cannot describe them. */
const NO_PROPFIND = [405, 501];

export interface DavRequest extends Pick<Transfer, 'method' | 'headers' | 'signal'> {
  /** The names that lead from the share's root to the resource. */
  readonly names?: readonly string[];
  readonly body?: string;
}

export type DavAnswer = TransferAnswer & { readonly url: URL };

/** Sends a WebDAV request into an accepted share, for its user. The caller must read or destroy the body. */
export async function openReceived(
  deps: Deps,
  id: string,
  { mfa }: { mfa: boolean },
  request: DavRequest,
): Promise<DavAnswer> {
  return send(deps, await requireOpenable(deps, id, mfa), request);
}

async function send(
  deps: Deps,
  root: ReceivedRow,
  { names = [], headers, ...request }: DavRequest,
): Promise<DavAnswer> {
  // Checked first, so that a bad request does not count against the share.
  urlWithin(deps.site.origin, names);
  if (!root.protocols.webdav) notOffered('webdav');
  const attempt = async (renew: boolean): Promise<DavAnswer> => {
    const { url, authorization, expiresAt } = await webdavAccess(deps, root, renew);
    const origin = urlWithin(url, names);
    const path = origin.pathname + origin.search;
    const answer = await deps.http.transfer({ ...request, origin, path, headers: { ...headers, authorization } });
    // A token can be withdrawn early. A secret would only be refused again.
    if (answer.status !== 401 || renew || !expiresAt) return { ...answer, url: origin };
    discard(answer);
    return attempt(true);
  };
  const answer = await attempt(false).catch(async (error: unknown) => {
    if (!request.signal?.aborted || request.signal.reason?.name === 'TimeoutError')
      await markAvailable(deps, root, false);
    throw toProblem(error).during(`opening the share at ${root.peer}`);
  });
  const learntNothing = request.method === 'PROPFIND' && NO_PROPFIND.includes(answer.status);
  if (!learntNothing)
    await markAvailable(deps, root, showsAvailable(answer.status, request.method, names.length === 0));
  return answer;
}

function showsAvailable(status: number, method: string, atRoot: boolean): boolean {
  // A maintenance page may come with any status, 200 and redirects included.
  if (atRoot && method === 'PROPFIND') return status === 207;
  // A full store still opens.
  return status === 507 || !(isTransient(status) || status === 401 || (atRoot && status === 404));
}

function discard({ body }: TransferAnswer): void {
  body.on('error', () => {}).destroy();
}

/** A sender's trouble changes this flag and nothing else. */
async function markAvailable({ db }: Deps, root: ReceivedRow, available: boolean): Promise<void> {
  if (root.available === available) return;
  await db.transaction().execute(async (tx) => {
    await lockReceived(tx, root.id);
    await updateWhole(tx, root.id).set({ available }).execute();
  });
}

/** Looks at a share's root, and notes what it really is: many servers call a folder `file`, and do not name the rights. */
export async function probe(deps: Deps, root: ReceivedRow): Promise<void> {
  const headers = { depth: '0', 'content-type': 'application/xml; charset=utf-8' };
  const signal = AbortSignal.timeout(PROBE_MS);
  let answer = await send(deps, root, { method: 'PROPFIND', headers, body: PROPFIND_BODY, signal });
  if (NO_PROPFIND.includes(answer.status)) {
    discard(answer);
    answer = await send(deps, root, { method: 'HEAD', signal });
    if (answer.status === 200) return discard(answer);
  }
  const entry = await firstEntry(answer).catch(async (error: unknown) => {
    // Its status alone may just have counted as available.
    await markAvailable(deps, { ...root, available: true }, false);
    const problem = error instanceof Problem ? error : new Problem('unreachable', 'its answer was cut off');
    throw problem.during(`opening the share at ${root.peer}`);
  });
  await deps.outbox.commit(async (tx) => {
    const { permissions: before } = await lockReceived(tx, root.id);
    // A notification that came meanwhile is newer than what we saw.
    const permissions = (before.join() === root.permissions.join() && entry.permissions) || before;
    const rows = await updateWhole(tx, root.id)
      .set({ resource_type: entry.isFolder ? 'folder' : 'file', permissions })
      .returningAll()
      .execute();
    if (permissions.join() !== before.join()) await recordReceived(tx, asPeer(deps, root.peer), rows, 'changed');
  });
}

async function firstEntry(answer: DavAnswer): Promise<DavEntry> {
  const { status } = answer;
  try {
    if (status !== 207) {
      // Its own message would quote the URL, in which some senders put the secret.
      const { code, facts } = unwelcome({ ...answer, body: Buffer.alloc(0) });
      throw new Problem(code, `its WebDAV answered ${status}`, { status, retryAfterSeconds: facts.retryAfterSeconds });
    }
    for await (const entry of readMultistatus(answer.body)) return entry;
    throw new Problem('unreachable', 'its WebDAV listing is empty');
  } finally {
    discard(answer);
  }
}

/** Probes now. A failure shows in the answer, and is no error. */
export async function checkReceived(deps: Deps, id: string): Promise<Received> {
  const share = await usersShareById(deps.db, id).executeTakeFirstOrThrow(noReceived);
  requireLive(share, deps.clock());
  const root = await readReceived(deps.db, rootOf(share));
  const lastError = await probe(deps, root).catch((error: unknown) => {
    if (!(error instanceof Problem) || error.code === 'internal') throw error;
    return error.message;
  });
  return { ...(await getReceived(deps, id)), ...(typeof lastError === 'string' && { lastError }) };
}
