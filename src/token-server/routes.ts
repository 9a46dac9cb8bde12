import { type Context, Hono } from 'hono';
import { z } from 'zod';
import { HANDED_BACK, type Message, NO_STORE, publishDocument, readMessage, renderError } from '../federation/index.js';
import type { Keyring } from '../keys/index.js';
import type { HttpClient } from '../net/index.js';
import {
  type Clock,
  INTROSPECTION_PATH,
  type Issuance,
  issuance,
  JWKS_PATH,
  Problem,
  parseAs,
  parseForm,
  parseJson,
  readTokenRequest,
  type Site,
  TOKEN_PATH,
} from '../ocm/index.js';
import { authenticateCaller } from '../pairings/index.js';
import type { Directory, TrustPolicy } from '../peers/index.js';
import { type Env, onlyMethods } from '../request/index.js';
import { publicJwk } from '../signatures/index.js';
import {
  authenticateClient,
  checkCredential,
  describeGrant,
  INACTIVE,
  invalidGrant,
  mintToken,
  parseCredential,
  tokenToIntrospect,
} from '../tokens/index.js';
import type { Grants } from './grants.js';

export const INTEGRATION_PATH = '/ocm-ip';

export interface TokenServerDeps {
  readonly site: Site;
  readonly frontDoor: Site;
  readonly clock: Clock;
  readonly trust: TrustPolicy;
  readonly http: HttpClient;
  readonly directory: Directory;
  readonly keyring: Keyring;
  readonly grants: Grants;
}

const preparation = z.object({ issuance, protocol: z.record(z.string(), z.unknown()) });
const revocation = z.object({ providerId: z.uuid() });

export function tokenServerRoutes(deps: TokenServerDeps): Hono<Env> {
  const { frontDoor, clock, directory, http, keyring, grants } = deps;
  const app = new Hono<Env>();
  const take = (path: string, handle: (message: Message, c: Context<Env>) => Promise<Response>) => {
    app.post(path, async (c) => handle(await readMessage(deps, c), c)).all(onlyMethods('POST'));
  };
  const fromFrontDoor = (route: string, status: 200 | 201, handle: (body: Buffer) => Promise<object>) => {
    take(`${INTEGRATION_PATH}/${route}`, async ({ body, signature, caller }, c) => {
      await authenticateCaller({ directory, http, caller }, signature, async (domain) =>
        domain === frontDoor.server ? [frontDoor.origin + JWKS_PATH] : [],
      );
      return c.json(await handle(body), status, NO_STORE);
    });
  };
  const mint = async (grant?: Issuance) => {
    if (!grant || grant.client.denied) throw invalidGrant();
    return mintToken(frontDoor.origin, grant.terms, await keyring.signer(), clock());
  };
  /** Nothing if the share is not one of ours. */
  const describe = async (form: ReadonlyMap<string, string>, domain?: string) => {
    const credential = parseCredential(tokenToIntrospect(form));
    const presented = credential && (await checkCredential(keyring, credential));
    const grant = credential && presented && (await grants.find(credential));
    const disclosure = grant?.client.denied ? undefined : grant?.callers.find((caller) => caller.domain === domain);
    return presented && grant && describeGrant(frontDoor.origin, grant.terms, disclosure, presented, clock());
  };

  publishDocument(app, JWKS_PATH, async () => ({ keys: (await keyring.published()).map(publicJwk) }));
  for (const slash of ['', '/']) app.get(INTEGRATION_PATH + slash, (c) => c.json({ status: 'ok' }));

  fromFrontDoor('shares', 201, async (body) => {
    const { issuance, protocol } = parseAs(preparation, parseJson(body));
    const sharedSecret = await grants.prepare(issuance);
    const entries = Object.keys(protocol)
      .filter((name) => name !== 'name')
      .map((name) => [name, { sharedSecret }]);
    return { status: 'stored', protocol: Object.fromEntries(entries) };
  });
  fromFrontDoor('revoke', 200, async (body) => ({
    status: (await grants.revoke(parseAs(revocation, parseJson(body)).providerId)) ? 'revoked' : 'gone',
  }));
  // The front door has checked who asks, and that the share is live.
  fromFrontDoor('token', 200, async (body) =>
    mint(await grants.find({ secret: readTokenRequest(parseForm(body)).code })),
  );
  fromFrontDoor('introspect', 200, async (body) => {
    const form = parseForm(body);
    return (await describe(form, form.get('caller'))) ?? INACTIVE;
  });

  take(TOKEN_PATH, async ({ body, signature, caller }, c) => {
    const request = readTokenRequest(parseForm(body));
    const load = () => grants.find({ secret: request.code });
    const grant = await load();
    if (!grant) return handBack(deps, c, body);
    const waited = await authenticateClient({ directory, caller }, request, signature, {
      ...grant.client,
      denied: false,
    });
    return c.json(await mint(waited ? await load() : grant), 200, NO_STORE);
  });
  take(INTROSPECTION_PATH, async ({ body, signature, caller }, c) => {
    // The front door knows every pairing; we know only those that serve one of our shares.
    const domain = await authenticateCaller({ directory, http, caller }, signature, grants.keySetsOf).catch(
      (error: unknown) => {
        if (!(error instanceof Problem)) throw error;
      },
    );
    const answer = domain && (await describe(parseForm(body), domain));
    return answer ? c.json(answer, 200, NO_STORE) : handBack(deps, c, body);
  });
  return app.onError(renderError);
}

const SIGNED_HEADERS = ['content-type', 'content-digest', 'digest', 'date', 'signature', 'signature-input'];

/** A share from before the switch is the front door's to answer for. The caller's own signature goes along. */
async function handBack({ http, frontDoor }: TokenServerDeps, c: Context<Env>, body: Buffer): Promise<Response> {
  const headers = Object.fromEntries(Object.entries(c.req.header()).filter(([name]) => SIGNED_HEADERS.includes(name)));
  const url = new URL(frontDoor.origin + c.req.path + HANDED_BACK);
  const answer = await http.request({ method: 'POST', url, headers, body, trusted: true }).catch((cause: unknown) => {
    throw new Problem('unavailable', 'the front door does not answer; try again shortly', { cause });
  });
  const retry = answer.headers['retry-after'];
  return new Response(answer.body.toString(), {
    status: answer.status,
    headers: { ...NO_STORE, 'Content-Type': 'application/json', ...(retry && { 'Retry-After': String(retry) }) },
  });
}
