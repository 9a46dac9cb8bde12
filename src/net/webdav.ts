// The WebDAV client for shares that we receive, used by the server and by the command line.
import { unescape as decodeName } from 'node:querystring';
import type { Readable } from 'node:stream';
import { failedListing, type Listing, Problem, parseWebUrl, readListing } from '../ocm/index.js';
import { type HttpClient, REDIRECTS, type TransferAnswer } from './client.js';

const MAX_REDIRECTS = 5;

const PROPFIND_BODY = `<?xml version="1.0" encoding="utf-8"?>
<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:ocs="http://open-collaboration-services.org/ns">
<d:prop><d:resourcetype/><d:getcontentlength/><d:getlastmodified/><oc:permissions/><ocs:share-permissions/></d:prop>
</d:propfind>`;

export interface DavRequest {
  readonly method: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** A function is called again for each redirect. */
  readonly body?: string | (() => Readable);
  readonly signal?: AbortSignal;
}

/** Where a request starts. `authorization` and `trusted` hold for this URL's origin only. */
export interface DavTarget {
  readonly url: URL;
  readonly authorization?: string;
  /** The URL has passed the SSRF guard elsewhere. */
  readonly trusted?: boolean;
}

export interface DavResponse extends TransferAnswer {
  /** After any redirects. */
  readonly url: URL;
}

/** Sends one request and follows its redirects, each through the SSRF guard. The caller must read or `discard` the body. */
export async function sendDav(http: HttpClient, target: DavTarget, request: DavRequest): Promise<DavResponse> {
  const { method, body, signal } = request;
  let hop = target;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects += 1) {
    const { url, authorization, trusted } = hop;
    const response = await http.transfer({
      method,
      origin: url,
      path: url.pathname + url.search,
      headers: { 'accept-encoding': 'identity', ...request.headers, ...(authorization && { authorization }) },
      body: typeof body === 'function' ? body() : body,
      trusted,
      signal,
    });
    const next = redirectTarget(method, url, response);
    if (!next) return { ...response, url };
    discard(response);
    // Once a redirect has left the origin, a later one cannot bring the credential back into use.
    hop = next.origin === url.origin ? { ...hop, url: next } : { url: next };
  }
  throw new Problem('unreachable', `${target.url.origin} redirects more than ${MAX_REDIRECTS} times`);
}

function redirectTarget(method: string, from: URL, { status, headers: { location } }: TransferAnswer): URL | undefined {
  const to = REDIRECTS.includes(status) && typeof location === 'string' ? parseWebUrl(location, from.href) : undefined;
  if (!to) return undefined;
  if (method === 'GET' || method === 'HEAD') return to;
  // dCache hands an upload to one of its pools. The other statuses would not keep the method.
  if (method === 'PUT') return status === 307 || status === 308 ? to : undefined;
  // Apache adds a folder's trailing slash. Behind a proxy it names its inner scheme, host and prefix in doing so.
  const addsSlash = to.pathname.endsWith('/') && !from.pathname.endsWith('/') && lastName(to) === lastName(from);
  if (addsSlash) return Object.assign(new URL(from), { pathname: `${from.pathname}/` });
  // A 302 or 303 leads to a page, such as one for maintenance or sign-in.
  return to.origin === from.origin && status !== 302 && status !== 303 ? to : undefined;
}

const lastName = ({ pathname }: URL) => decodeName(pathname.split('/').findLast(Boolean) ?? '');

/** A 401 from another origin is not about the credential, which was not sent there. */
export function refusesCredential({ status, url }: DavResponse, shareUrl: string): boolean {
  return status === 401 && url.origin === new URL(shareUrl).origin;
}

export function discard({ body }: TransferAnswer): void {
  body.on('error', () => {}).destroy();
}

export function propfindRequest(depth: '0' | '1', signal?: AbortSignal): DavRequest {
  const headers = { depth, 'content-type': 'application/xml; charset=utf-8' };
  return { method: 'PROPFIND', headers, body: PROPFIND_BODY, signal };
}

/** Reads the response to a `propfindRequest`, whatever its status, and closes it. */
export async function listingOf(response: DavResponse, maxChildren: number): Promise<Listing> {
  const { status, url, headers, body } = response;
  try {
    if (status !== 207) return failedListing(status);
    return await readListing(body, { url, contentType: String(headers['content-type'] ?? ''), maxChildren });
  } catch (cause) {
    throw cause instanceof Problem ? cause : new Problem('unreachable', 'its answer was cut off', { cause });
  } finally {
    discard(response);
  }
}
