import type { Context, Hono } from 'hono';
import { type Clock, type ProblemCode, SIGNATURE_CHALLENGE, type Site, TOKEN_PATH } from '../ocm/index.js';
import { type Caller, requireSignedIfDemanded, type TrustPolicy } from '../peers/index.js';
import { callerOf, type Env, limitAnonymous, noteProblem, onlyMethods, readBody } from '../request/index.js';
import { readSignature, type Signature } from '../signatures/index.js';

const PUBLIC_DOCUMENT = { 'Cache-Control': 'public, max-age=300', 'Access-Control-Allow-Origin': '*' };
export const NO_STORE = { 'Cache-Control': 'no-store', Pragma: 'no-cache' };

export function publishDocument(app: Hono<Env>, path: string, document: () => Promise<object>): void {
  const handler = async (c: Context<Env>) => {
    limitAnonymous(c);
    return c.json(await document(), 200, PUBLIC_DOCUMENT);
  };
  app.get(path, handler).all(onlyMethods('GET', 'HEAD'));
}

/** A POST from another server. Its signature has passed the checks that need no key. */
export interface Message {
  readonly body: Buffer;
  readonly signature?: Signature;
  readonly caller: Caller;
}

/** `signedUrl` is for a request that was signed for another URL than the one at which it arrives. */
export async function readMessage(
  { site, clock, trust }: { site: Site; clock: Clock; trust: TrustPolicy },
  c: Context<Env>,
  signedUrl?: string,
): Promise<Message> {
  const body = await readBody(c);
  const { method = 'POST', url = '', headers } = c.env.incoming;
  // Only Set-Cookie comes as a list, and nobody signs that in a request.
  const request = { method, url: signedUrl ?? site.origin + url, headers: headers as Record<string, string>, body };
  const signature = readSignature(request, clock(), trust.window);
  requireSignedIfDemanded(trust, signature);
  return { body, signature, caller: callerOf(c) };
}

/** RFC 6749 has its own words, and answers 400 to all of these. */
const OAUTH_ERRORS: Partial<Record<ProblemCode, string>> = {
  invalid_request: 'invalid_request',
  invalid_grant: 'invalid_grant',
  unsupported_grant_type: 'unsupported_grant_type',
  unauthenticated: 'invalid_client',
  forbidden: 'unauthorized_client',
};

export function renderError(error: unknown, c: Context<Env>): Response {
  const { code, message, status, facts } = noteProblem(c, error);
  const requestId = c.get('requestId');
  if (!c.req.path.startsWith(TOKEN_PATH)) {
    if (status === 401) c.header('WWW-Authenticate', SIGNATURE_CHALLENGE);
    return c.json({ ...facts.members, message, code, requestId }, status);
  }
  const known = OAUTH_ERRORS[code];
  const otherwise =
    status === 503 || status === 429 ? 'temporarily_unavailable' : status < 500 ? 'invalid_request' : 'server_error';
  // The RFC allows only printable ASCII without quotes and backslashes here.
  const error_description = message.replace(/["\\]/g, "'").replace(/[^ -~]/g, '?');
  return c.json({ error: known ?? otherwise, error_description, requestId }, known ? 400 : status);
}
