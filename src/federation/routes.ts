import { type Context, Hono } from 'hono';
import { ECHO_PATH, verifyOwnSignature } from '../doctor/index.js';
import { inviteAccepted } from '../invites/index.js';
import {
  INTROSPECTION_PATH,
  JWKS_PATH,
  Problem,
  parseForm,
  parseJson,
  parseJsonOrForm,
  readInviteAcceptance,
  readNotification,
  readShare,
  readTokenRequest,
  TOKEN_PATH,
  writeDiscovery,
  writeOldDiscovery,
} from '../ocm/index.js';
import { currentTokenServer } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';
import { receiveShare } from '../received/index.js';
import { type Env, onlyMethods } from '../request/index.js';
import { collectionArrived } from '../share-requests/index.js';
import { publicJwk, type Signature } from '../signatures/index.js';
import { introspect, issueToken } from '../tokens/index.js';
import { dispatchNotice } from './notifications.js';
import { createProfileReader } from './profile.js';
import { NO_STORE, publishDocument, readMessage, renderError } from './wire.js';

/** Added to the path under which a Token Server hands back a request about a share that it does not know. */
export const HANDED_BACK = '/handed-back';

const JSON_HEADERS = { 'Content-Type': 'application/json', ...NO_STORE };

type Handler = (deps: Deps, body: Buffer, signature?: Signature) => Promise<object>;

/** What peers and Protocol Servers call. */
export function federationRoutes(deps: Deps): Hono<Env> {
  const app = new Hono<Env>();
  const take = (path: string, status: 200 | 201, handle: Handler, signedUrl?: () => Promise<string>) => {
    const handler = async (c: Context<Env>) => {
      const { body, signature, caller } = await readMessage(deps, c, signedUrl && (await signedUrl()));
      // On Node 20, a member added after a spread gives each object a shape of its own, which slows all that reads it.
      const answer = await handle({ caller, ...deps }, body, signature);
      // `c.json` would turn these headers into a `Headers` object, only for the adapter to turn them back.
      return new Response(JSON.stringify(answer), { status, headers: JSON_HEADERS });
    };
    app.post(path, handler).all(onlyMethods('POST'));
  };

  const profile = createProfileReader(deps);
  for (const slash of ['', '/']) {
    publishDocument(app, `/.well-known/ocm${slash}`, async () => writeDiscovery(await profile()));
    publishDocument(app, `/ocm-provider${slash}`, async () => writeOldDiscovery(await profile()));
  }
  publishDocument(app, JWKS_PATH, async () => ({ keys: (await deps.keyring.published()).map(publicJwk) }));

  take('/ocm/shares', 201, async (deps, body, signature) => {
    const share = readShare(parseJson(body));
    const answer = await receiveShare(deps, share, signature);
    await collectionArrived(deps, share);
    return answer;
  });
  take('/ocm/invite-accepted', 200, (deps, body, signature) =>
    inviteAccepted(deps, readInviteAcceptance(parseJsonOrForm(body)), signature),
  );
  take('/ocm/notifications', 201, async (deps, body, signature) => {
    const notice = readNotification(parseJson(body));
    if (notice) await dispatchNotice(deps, notice, signature);
    return {};
  });
  app.post(ECHO_PATH, async (c) => {
    await verifyOwnSignature(deps, (await readMessage(deps, c)).signature);
    return c.json({ untrustedProxy: c.get('limits').untrustedProxy(c.env.incoming) }, 200, NO_STORE);
  });

  const aboutTokens: Record<string, Handler> = {
    [TOKEN_PATH]: (deps, body, signature) => issueToken(deps, readTokenRequest(parseForm(body)), signature),
    [INTROSPECTION_PATH]: (deps, body, signature) => introspect(deps, parseForm(body), signature),
  };
  for (const [path, handle] of Object.entries(aboutTokens)) {
    take(path, 200, handle);
    take(path + HANDED_BACK, 200, handle, async () => {
      const uri = (await currentTokenServer(deps.db))?.token_server?.uri;
      if (!uri) throw new Problem('not_found', 'this server has no Token Server');
      return uri + path;
    });
  }
  return app.onError(renderError);
}
