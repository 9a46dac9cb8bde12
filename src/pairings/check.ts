import { z } from 'zod';
import { adoptKeys } from '../keys/index.js';
import { fetchKeySet, type HttpClient, unwelcome } from '../net/index.js';
import { errorMessage, JWKS_PATH, parseJsonIfAny, type Server, toProblem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import type { PairingRow } from './schema.js';
import { currentPairings, noPairing, requirePairing } from './store.js';

const finding = z.object({ check: z.string(), ok: z.boolean(), message: z.string() });
export const checkView = z
  .object({ name: z.string(), ok: z.boolean(), findings: z.array(finding) })
  .meta({ id: 'PairingCheck' });

/** Where the keys are with which a Protocol Server signs its introspection requests. */
export function keySetUrl(http: HttpClient, domain: Server, pairing: Pick<PairingRow, 'jwks_uri'>): string {
  return pairing.jwks_uri ?? http.baseUrl(domain) + JWKS_PATH;
}

/** Publishes the keys of a Token Server as ours. */
export async function adoptTokenServer(
  { db, http, keyring }: Deps,
  { id, name, token_server, jwks_uri }: PairingRow,
): Promise<string> {
  const url = jwks_uri ?? token_server?.uri + JWKS_PATH;
  try {
    const keys = (await fetchKeySet(http, url, true))?.keys ?? [];
    await db.transaction().execute(async (tx) => {
      // It may have been removed meanwhile, and its keys with it.
      await currentPairings(tx)
        .where('id', '=', id)
        .forShare()
        .executeTakeFirstOrThrow(() => noPairing(name));
      await adoptKeys(tx, keyring, keys);
    });
    return `the key at ${url} is in our key set`;
  } catch (error) {
    throw toProblem(error).during(`fetching the key of the Token Server "${name}"`);
  }
}

/** Looks at a Protocol Server without changing anything there. */
export async function checkPairing(deps: Deps, name: string): Promise<z.infer<typeof checkView>> {
  const { db, http } = deps;
  const pairing = await requirePairing(db, name);
  const {
    integration_api: api,
    domain,
    protocols: { webdav, webapp },
    modes,
  } = pairing;
  const checks = new Map<string, Promise<string>>();
  if (api) checks.set('integration API', liveness(http, api));
  else
    for (const [protocol, served] of Object.entries({ webdav, webapp }))
      if (served) checks.set(protocol, answers(http, served.uri));
  if (pairing.token_server) checks.set('token key', adoptTokenServer(deps, pairing));
  if (domain && modes.includes('introspected')) checks.set('keys', keys(http, keySetUrl(http, domain, pairing)));
  const findings = await Promise.all(
    [...checks].map(([check, result]) =>
      result.then(
        (message) => ({ check, ok: true, message }),
        (error: unknown) => ({ check, ok: false, message: errorMessage(error) }),
      ),
    ),
  );
  return { name, ok: findings.every(({ ok }) => ok), findings };
}

async function liveness(http: HttpClient, base: string): Promise<string> {
  const get = (url: string) => http.request({ method: 'GET', url: new URL(url), trusted: true });
  const first = await get(base);
  // Some answer only with a trailing slash, as JupyterHub does, and others only without.
  const second = first.status === 200 ? first : await get(base.endsWith('/') ? base.slice(0, -1) : `${base}/`);
  const answer = second.status === 200 ? second : first;
  const { url } = answer;
  const advice = "check that integrationApi is the base URL of the Protocol Server's Integration API";
  if (answer.status !== 200) throw new Error(`${unwelcome(answer).message}; ${advice}`);
  if (!z.object({}).safeParse(parseJsonIfAny(answer.body)).success) {
    throw new Error(`${url} answered 200, but not with a JSON object; ${advice}`);
  }
  return `${url} is alive`;
}

/** With no back channel, all there is to see is that something answers. It is right to refuse us. */
async function answers(http: HttpClient, url: string): Promise<string> {
  const answer = await http.request({ method: 'GET', url: new URL(url), trusted: true });
  if (answer.status >= 500) throw unwelcome(answer);
  return `${url} answers (${answer.status})`;
}

async function keys(http: HttpClient, url: string): Promise<string> {
  const count = (await fetchKeySet(http, url, true))?.keys.length;
  if (!count) throw new Error(`${url} holds no usable key; check the pairing's domain and jwksUri`);
  return `${url} holds ${count} usable ${count === 1 ? 'key' : 'keys'}`;
}
