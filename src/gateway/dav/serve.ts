import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request } from 'express';
import { type AuthResponse, createServer, LOCK, MediaTypeNotSupportedError, Method, PROPPATCH, UNLOCK } from 'nephele';
import { missingPermission, notPermitted, Problem } from '../../ocm/index.js';
import { assertMayWrite } from '../shared.js';
import { createAdapter, INNER_HOST } from './adapter.js';
import { translateLockHeaders } from './client-tokens.js';
import { mkcol, put } from './create.js';
import { get } from './get.js';
import { type Exchange, fitted } from './method.js';
import { joinPath, type Mount } from './mount.js';
import { assertUnlocked } from './preconditions.js';
import { propfind } from './propfind.js';
import { copy, move, remove } from './rearrange.js';
import { exclusively, lookAt, type Place, requireParent, type Visit } from './visit.js';

type Answer = (exchange: Exchange) => Promise<void>;

const byNephele =
  (Base: typeof Method): Answer =>
  ({ visit, request, response }) =>
    fitted(Base, visit).run(request, response);

/** Every method that is served. */
const METHODS = new Map<string, Answer>([
  ['OPTIONS', options],
  ['GET', get],
  ['HEAD', get],
  ['PROPFIND', propfind],
  ['PUT', put],
  ['MKCOL', mkcol],
  ['DELETE', remove],
  ['COPY', copy],
  ['MOVE', move],
  ['PROPPATCH', proppatch],
  ['LOCK', lock],
  ['UNLOCK', byNephele(UNLOCK)],
]);

export function requireAllowed(
  { method = '' }: IncomingMessage,
  response: ServerResponse,
  permissions: readonly string[],
): void {
  response.setHeader('allow', [...METHODS.keys()].filter((one) => !missingPermission(permissions, one)).join(', '));
  if (!METHODS.has(method)) throw new Problem('method_not_allowed', `${method} is not served`);
  const missing = missingPermission(permissions, method);
  if (missing) throw notPermitted(permissions, missing);
}

async function options({ response }: Exchange): Promise<void> {
  response.setHeader('dav', '1, 2, 3').setHeader('ms-author-via', 'DAV').end();
}

/** Runs one of nephele's methods atomically. The body is read first, so that a slow client does not hold the mutex. */
async function runExclusively(
  Base: typeof Method,
  { visit, request, response }: Exchange,
  check: (place: Place) => unknown,
) {
  const method = fitted(Base, visit);
  await method.getBodyXML(request, response);
  await exclusively(visit, [visit.mount.names], async () => {
    await check(await lookAt(visit, visit.mount.names));
    await method.run(request, response);
  });
}

function proppatch(exchange: Exchange): Promise<void> {
  return runExclusively(
    PROPPATCH,
    exchange,
    ({ path, stats }) => stats?.isFile() && assertUnlocked(exchange, path, false),
  );
}

function lock(exchange: Exchange): Promise<void> {
  return runExclusively(LOCK, exchange, async ({ stats }) => {
    assertMayWrite(exchange.visit.shared, stats);
    if (!stats) await requireParent(exchange.visit);
  });
}

/** Makes the function that answers a request whose rights have been checked. It rejects with what went wrong. */
export function createDav() {
  const pending = new WeakMap<IncomingMessage, { visit: Visit; settle: (outcome: Promise<void>) => void }>();
  const stateOf = (request: IncomingMessage) => {
    const state = pending.get(request);
    if (!state) throw new Error('a request reached nephele by another way');
    return state;
  };
  const begin = async (request: Request, response: AuthResponse): Promise<false> => {
    const { visit, settle } = stateOf(request);
    const answer = METHODS.get(request.method) ?? byNephele(Method);
    for (const name of ['server', 'x-powered-by']) response.removeHeader(name);
    keepInnerUrlsIn(response, visit.mount);
    settle(answer({ visit, request, response, rules: fitted(Method, visit) }));
    return false;
  };
  const app = createServer({
    adapter: async (request) => createAdapter(stateOf(request).visit),
    authenticator: {
      authenticate: async (request) => ({ username: stateOf(request).visit.shared.id }),
      cleanAuthentication: async () => undefined,
    },
    plugins: [{ begin }],
  });

  return (visit: Visit, request: IncomingMessage, response: ServerResponse): Promise<void> =>
    new Promise((settle) => {
      toInnerRequest(request, visit);
      pending.set(request, { visit, settle });
      app(request, response);
    });
}

/** Nephele sees only URLs that we have checked and written ourselves. */
function toInnerRequest(request: IncomingMessage, visit: Visit): void {
  const { headers } = request;
  const { mount } = visit;
  // Nephele would unpack it without limit, and a corrupt stream would end the process.
  if ((headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw new MediaTypeNotSupportedError('a body must not be compressed');
  }
  translateLockHeaders(request, visit);
  if (typeof headers.if === 'string') headers.if = innerIf(headers.if, mount);
  Object.assign(headers, { host: INNER_HOST, accept: '*/*', cookie: undefined });
  request.url = joinPath(mount.names);
}

/** Checks the form too: nephele's parser takes exponential time on some headers that lack their last bracket. */
function innerIf(header: string, mount: Mount): string {
  const part = /\s*(?:<([^<>\s]+)>|\((?:\s*(?:Not\s*)?(?:<[^<>\s()"]+>|\[(?:W\/)?"[^"()]+"\]))+\s*\))/gy;
  const parts = [...header.matchAll(part)];
  if (parts.map(([text]) => text).join('') !== header || !header.endsWith(')')) {
    throw new Problem('invalid_request', 'the If header is malformed');
  }
  return parts.map(([text, tag]) => (tag ? `<${joinPath(mount.namesOf(tag))}>` : text)).join(' ');
}

/** Nephele names what it made by its inner URL, in headers that it sets just before it ends the answer. */
function keepInnerUrlsIn(response: ServerResponse, mount: Mount): void {
  const setHeader = response.setHeader.bind(response);
  response.setHeader = (name, value) => {
    const isInner = /location$/i.test(name) && String(value).startsWith(`http://${INNER_HOST}/`);
    return setHeader(name, isInner ? mount.hrefOf(mount.names, String(value).endsWith('/')) : value);
  };
}
