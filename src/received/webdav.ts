import {
  type DavRequest,
  type DavResponse,
  discard,
  isTransient,
  listingOf,
  propfindRequest,
  refusesCredential,
  retryAfter,
  sendDav,
} from '../net/index.js';
import { hasPassed, type Listing, Problem, secondsAfter, toProblem, urlWithin } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { notOffered, requireOpenable, webdavAccess } from './access.js';
import { lockReceived, type ReceivedRow, updateWhole } from './record.js';

/** opencloudmesh-go serves single files, and cannot describe them. */
export const NO_PROPFIND = [405, 501];

/**
 * Nextcloud counts each request with a dead secret as a brute-force attempt. After ten in half an hour it blocks our
 * address, for every share. So a secret that it keeps refusing is presented only this often.
 */
const REFUSED_SECRET_PAUSE_SECONDS = 600;

interface Within {
  /** The names that lead from the share's root to the resource. */
  readonly names?: readonly string[];
}

interface ListRequest extends Within {
  readonly depth: '0' | '1';
  readonly maxChildren: number;
  readonly signal: AbortSignal;
}

/** Sends a WebDAV request into an accepted share, for its user. The caller must read or destroy the body. */
export async function openReceived(
  deps: Deps,
  id: string,
  { mfa }: { mfa: boolean },
  request: DavRequest & Within,
): Promise<DavResponse> {
  return openShare(deps, await requireOpenable(deps, id, mfa), request);
}

/** Lists a file or folder in an accepted share, for its user. */
export async function listReceivedFolder(
  deps: Deps,
  id: string,
  { mfa }: { mfa: boolean },
  request: ListRequest,
): Promise<Listing> {
  return listShare(deps, await requireOpenable(deps, id, mfa), request);
}

export async function openShare(deps: Deps, root: ReceivedRow, request: DavRequest & Within): Promise<DavResponse> {
  const response = await send(deps, root, request, async (response) => response);
  await markAvailable(deps, root, showsAvailable(root, response.status, !request.names?.length));
  return response;
}

export async function listShare(
  deps: Deps,
  root: ReceivedRow,
  { names = [], depth, maxChildren, signal }: ListRequest,
): Promise<Listing & { retryAfterSeconds?: number }> {
  const listing = await send(deps, root, { ...propfindRequest(depth, signal), names }, async (response) => ({
    ...(await listingOf(response, maxChildren)),
    retryAfterSeconds: retryAfter(response),
  }));
  const { status } = listing;
  // A maintenance page may come with any status, 200 and redirects included.
  const available = names.length === 0 ? status === 207 : showsAvailable(root, status, false);
  if (!NO_PROPFIND.includes(status)) await markAvailable(deps, root, available);
  return listing;
}

/** A failure to get or to `read` the response marks the share as unavailable, unless the caller gave up. */
async function send<T>(
  deps: Deps,
  root: ReceivedRow,
  { names = [], ...request }: DavRequest & Within,
  read: (response: DavResponse) => Promise<T>,
): Promise<T> {
  // Checked first, so that a bad request does not count against the share.
  urlWithin(deps.site.origin, names);
  if (!root.protocols.webdav) notOffered('webdav');
  if (root.refused_at && !hasPassed(secondsAfter(root.refused_at, REFUSED_SECRET_PAUSE_SECONDS), deps.clock())) {
    const reason = `it has refused the secret repeatedly, and is asked again only every ${REFUSED_SECRET_PAUSE_SECONDS / 60} minutes`;
    throw new Problem('refused', `opening the share at ${root.peer}: ${reason}`);
  }
  const attempt = async (renew: boolean): Promise<T> => {
    const { url, authorization, expiresAt } = await webdavAccess(deps, root, renew);
    const response = await sendDav(deps.http, { url: urlWithin(url, names), authorization }, request);
    const isRefused = refusesCredential(response, url);
    if (isRefused && !root.available && authorization.startsWith('Basic ')) {
      await deps.db.updateTable('received').where('id', '=', root.id).set({ refused_at: deps.clock() }).execute();
    }
    // A token can be withdrawn early. A secret would only be refused again.
    if (!isRefused || renew || !expiresAt) return read(response);
    discard(response);
    return attempt(true);
  };
  return attempt(false).catch(async (error: unknown) => {
    if (!request.signal?.aborted || request.signal.reason?.name === 'TimeoutError')
      await markAvailable(deps, root, false);
    throw toProblem(error).during(`opening the share at ${root.peer}`);
  });
}

function showsAvailable(root: ReceivedRow, status: number, atRoot: boolean): boolean {
  // The refusal of one path is no evidence against an unshare.
  if (root.reported_ended_at && status >= 300 && !root.available) return false;
  // A full store still opens.
  return status === 507 || !(isTransient(status) || status === 401 || (atRoot && status === 404));
}

/** A sender's trouble changes this flag and nothing else. A share that opens again has not ended, whoever said so. */
async function markAvailable({ db }: Deps, root: ReceivedRow, available: boolean): Promise<void> {
  if (root.available === available) return;
  await db.transaction().execute(async (tx) => {
    await lockReceived(tx, root.id);
    await updateWhole(tx, root.id)
      .set({ available, ...(available && { reported_ended_at: null, refused_at: null, gone_since: null }) })
      .execute();
  });
}
