import { PassThrough, type Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { type Context, Hono } from 'hono';
import { discard } from '../net/index.js';
import {
  credentialOf,
  joinUrl,
  normalizePath,
  notPermitted,
  Problem,
  RELAY_PATH,
  shareChallenge,
  toProblem,
} from '../ocm/index.js';
import { isTrustedOrigin } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';
import { type Env, noteProblem } from '../request/index.js';
import { type Grant, grantOf } from '../tokens/index.js';
import { CONTAINMENT, requestHeaders, responseHeaders } from './headers.js';
import { rewriteHrefs } from './hrefs.js';
import { below, type Mount, requireNoFragment, splitTarget, toPeer, toUpstream } from './paths.js';
import { preconditionFor, requireRight, watchRight } from './rights.js';

/** Nextcloud falls back on the second when it has no WebDAV path from our discovery. */
const PREFIXES = [RELAY_PATH.slice(0, -1), '/public.php/webdav'];

/** WebDAV on our own origin, which is the only place where several peers look for it. It stores nothing. */
export function relayRoutes(deps: Deps): Hono<Env> {
  const app = new Hono<Env>();
  for (const prefix of PREFIXES) app.all(`${prefix}/*`, (c) => relay(deps, prefix, c));
  return app.onError((error, c) => {
    const { message, status } = noteProblem(c, error);
    if (status === 401) c.header('WWW-Authenticate', shareChallenge(c.req.header('authorization')));
    return c.text(`${message} (request ${c.get('requestId')})\n`, status, CONTAINMENT);
  });
}

async function relay(deps: Deps, prefix: string, c: Context<Env>): Promise<Response> {
  const { incoming, outgoing } = c.env;
  const { method = 'GET', url = '' } = incoming;
  const credential = credentialOf(incoming.headers.authorization);
  const grant = credential && (await grantOf(deps, credential));
  if (!grant) throw new Problem('unauthenticated', 'the credential is missing or unknown, or its share has ended');
  c.set('proven', true);
  requireRight(grant, method);

  requireNoFragment(url);
  const { path: rawPath, query } = splitTarget(url);
  const path = normalizePath(rawPath);
  const { trusted, ...mount } = mountOf(grant, prefix, path);
  const upstreamPath = toUpstream(mount, path);
  if (upstreamPath === undefined) throw new Problem('invalid_request', `the path must start with ${prefix}/`);
  const headers = requestHeaders(incoming.headers, mount, [deps.site.server, incoming.headers.host]);
  headers.authorization = `Bearer ${credential}`;
  const precondition = preconditionFor(grant, method, headers);
  const isOnlyCondition = !Object.keys(headers).some((name) => name === 'if' || name.startsWith('if-'));
  if (precondition) headers[precondition.header] = precondition.value;
  const isContent = method === 'GET' || method === 'HEAD';
  if (!isContent) headers['accept-encoding'] = 'identity';

  const gone = new AbortController();
  const stopWatching = watchRight(deps, grant, method, incoming.socket);
  outgoing.once('close', () => {
    stopWatching();
    gone.abort();
  });
  // A little later than the Protocol Server's time runs out, so that its silence can still be reported.
  outgoing.setTimeout(deps.http.idleMs + 2000, () => outgoing.destroy());
  // A request without a body must not get a chunked one: Apache answers such a MKCOL with 415.
  const hasBody = incoming.headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
  const request = { method, origin: mount.upstream, path: upstreamPath + query, headers, trusted };
  const answer = await (trusted ? deps.http : deps.http.publicOnly)
    .transfer({ ...request, body: hasBody ? lend(incoming) : undefined, signal: gone.signal })
    .catch((cause: unknown) => {
      // Where the Protocol Server is, and why it failed, is for the log.
      const { code } = toProblem(cause);
      throw new Problem(code === 'blocked' ? 'unreachable' : code, 'the storage behind this share does not answer', {
        cause,
      });
    });
  if (precondition && isOnlyCondition && answer.status === 412) {
    discard(answer);
    throw notPermitted(grant.share.permissions, precondition.missing);
  }

  const passed = responseHeaders(answer.headers, mount, deps.site.origin);
  if (answer.status === 401) passed['www-authenticate'] = shareChallenge(incoming.headers.authorization);
  const holdsHrefs = !isContent && /xml/.test(passed['content-type'] ?? 'xml') && !passed['content-encoding'];
  if (holdsHrefs && passed['content-length'] !== '0') delete passed['content-length'];
  if (method === 'HEAD' || answer.status === 204 || answer.status === 304) {
    // Hono answers these itself. Their Content-Length may describe a body that rightly never comes.
    answer.body.on('error', () => {}).resume();
    return new Response(null, { status: answer.status, headers: passed });
  }
  outgoing.writeHead(answer.status, passed);
  const steps = holdsHrefs ? [rewriteHrefs((href) => toPeer(mount, href))] : [];
  // A failure has cut the connection, which is all that can be said once the answer has begun.
  await pipeline([answer.body, ...steps, outgoing]).catch((cause: unknown) => {
    c.set('problem', new Problem('unreachable', 'the transfer was cut off', { cause }));
  });
  return RESPONSE_ALREADY_SENT;
}

/**
 * After an early answer, the HTTP client destroys the body that it was sending. Were that the request itself, nobody
 * would read the rest, and a peer that sends all before it listens would hang.
 */
function lend(incoming: Readable): Readable {
  const body: PassThrough = new PassThrough().once('close', () => incoming.unpipe(body).resume());
  return incoming.pipe(body);
}

function mountOf({ share, routes }: Grant, prefix: string, path: string): Mount & { trusted: boolean } {
  const providerId = share.provider_id;
  for (const route of routes) {
    const { entries, protocols } = route;
    const entry = entries.find(({ protocol, relayed }) => protocol === 'webdav' && relayed);
    if (!entry || !protocols.webdav) continue;
    const upstream = new URL(entry.allocatedUri ?? joinUrl(protocols.webdav.uri, providerId));
    const named = below(`${prefix}/${providerId}`, path) !== undefined;
    return { prefix, providerId, upstream, named, trusted: isTrustedOrigin(route, upstream) };
  }
  throw new Problem('not_found', 'this share is not served here; use the uri that came with it');
}
