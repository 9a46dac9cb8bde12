import { type Context, Hono } from 'hono';
import { inviteAccepted } from '../invites/index.js';
import {
  DISCOVERY_PATHS,
  JWKS_PATH,
  type ProblemCode,
  parseForm,
  parseJson,
  readInviteAcceptance,
  readNotification,
  readShare,
  readTokenRequest,
  writeDiscovery,
} from '../ocm/index.js';
import { offers } from '../pairings/index.js';
import { criteria, type Deps, requireSignedIfDemanded } from '../peers/index.js';
import { receiveShare } from '../received/index.js';
import { type Env, noteProblem, onlyMethods, readBody } from '../request/index.js';
import { publicJwk, readSignature, type Signature } from '../signatures/index.js';
import { introspect, issueToken } from '../tokens/index.js';
import { dispatchNotice } from './notifications.js';

const PUBLIC_DOCUMENT = { 'Cache-Control': 'public, max-age=300', 'Access-Control-Allow-Origin': '*' };

/** What peers and Protocol Servers call. */
export function federationRoutes(deps: Deps): Hono<Env> {
  const { db, site } = deps;
  const app = new Hono<Env>();
  const publish = (path: string, document: () => Promise<object>) => {
    app.get(path, async (c) => c.json(await document(), 200, PUBLIC_DOCUMENT)).all(onlyMethods('GET', 'HEAD'));
  };
  const take = (path: string, status: 200 | 201, handle: (body: Buffer, signature?: Signature) => Promise<object>) => {
    const handler = async (c: Context<Env>) => {
      const body = await readBody(c);
      const answer = await handle(body, signatureOf(deps, c, body));
      return c.json(answer, status, { 'Cache-Control': 'no-store', Pragma: 'no-cache' });
    };
    app.post(path, handler).all(onlyMethods('POST'));
  };

  for (const path of DISCOVERY_PATHS.flatMap((bare) => [bare, `${bare}/`])) {
    publish(path, async () => writeDiscovery(site, await offers(db), await criteria(db, deps.trust)));
  }
  publish(JWKS_PATH, async () => ({ keys: (await deps.keyring.published()).map(publicJwk) }));

  take('/ocm/shares', 201, (body, signature) => receiveShare(deps, readShare(parseJson(body)), signature));
  take('/ocm/invite-accepted', 200, (body, signature) =>
    inviteAccepted(deps, readInviteAcceptance(parseJson(body)), signature),
  );
  take('/ocm/token', 200, (body, signature) => issueToken(deps, readTokenRequest(parseForm(body)), signature));
  take('/ocm/introspect', 200, (body, signature) => introspect(deps, parseForm(body), signature));
  take('/ocm/notifications', 201, async (body, signature) => {
    const notice = readNotification(parseJson(body));
    if (notice) await dispatchNotice(deps, notice, signature);
    return {};
  });

  return app.onError(renderError);
}

function signatureOf({ site, clock, trust }: Deps, c: Context<Env>, body: Buffer): Signature | undefined {
  const { method = 'POST', url = '' } = c.env.incoming;
  const signature = readSignature({ method, url: site.origin + url, headers: c.req.header(), body }, clock());
  requireSignedIfDemanded(trust, signature);
  return signature;
}

/** RFC 6749 has its own words, and answers 400 to all of these. */
const OAUTH_ERRORS: Partial<Record<ProblemCode, string>> = {
  invalid_request: 'invalid_request',
  invalid_grant: 'invalid_grant',
  unsupported_grant_type: 'unsupported_grant_type',
  unauthenticated: 'invalid_client',
  forbidden: 'unauthorized_client',
};

function renderError(error: unknown, c: Context<Env>): Response {
  const { code, message, status, facts } = noteProblem(c, error);
  const requestId = c.get('requestId');
  if (c.req.path !== '/ocm/token') return c.json({ ...facts.members, message, code, requestId }, status);
  const known = OAUTH_ERRORS[code];
  const otherwise = status < 500 ? 'invalid_request' : status === 503 ? 'temporarily_unavailable' : 'server_error';
  // The RFC allows only printable ASCII without quotes and backslashes here.
  const error_description = message.replace(/["\\]/g, "'").replace(/[^ -~]/g, '?');
  return c.json({ error: known ?? otherwise, error_description, requestId }, known ? 400 : status);
}
