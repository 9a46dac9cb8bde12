import { generateKeyPairSync } from 'node:crypto';
import { HttpClient, parseProxy } from '../net/index.js';
import { credentialOf, JWKS_PATH, normalizePath, Problem, SIGNATURE_CHALLENGE, shareChallenge } from '../ocm/index.js';
import { publicJwk } from '../signatures/index.js';
import type { Deps } from './deps.js';
import { answerIntegrationApi } from './integration-api.js';
import { createIntrospector } from './introspection.js';
import { createKeyCache, importSigningKey } from './keys.js';
import { readAllowList, requireOrigin } from './paired.js';
import { Refusal } from './refusal.js';
import { Sequence } from './sequence.js';
import type { ProtocolServer, ProtocolServerOptions } from './types.js';
import { liveRecords, verifyCredential } from './verify.js';
import { authorizeForm } from './web-app.js';

/** A new private key in PEM. Keep it secret, and keep it across restarts. */
export function generateSigningKey(): string {
  return generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

function readProxy(text?: string): string | undefined {
  if (!text) return undefined;
  const url = parseProxy(text);
  if (!url) throw new TypeError('HTTPS_PROXY must look like http://proxy.example.org:3128');
  return url;
}

/** Throws a `TypeError` for options that cannot work. Makes no call until a request needs one. */
export function createProtocolServer(options: ProtocolServerOptions): ProtocolServer {
  const { integrationPath = '/ocm-ip', clock = () => new Date(), onError = console.error } = options;
  const { origin, host } = requireOrigin(options.publicUrl);
  if (!/^(?:\/[\w.~-]+)+$/.test(integrationPath)) throw new TypeError('integrationPath must be a path such as /ocm-ip');
  const allowList = readAllowList(options.ocmServers);
  if (!options.store && allowList.some(({ modes }) => modes.includes('provisioned'))) {
    throw new TypeError('provisioned mode needs a store');
  }
  const key = options.signingKey ? importSigningKey(options.signingKey, origin + integrationPath) : undefined;
  const introspected = allowList.find(({ modes }) => modes.includes('introspected'));
  if (introspected && !key) throw new TypeError('introspected mode needs a signingKey');

  const { env } = process;
  const http = new HttpClient({
    policy: { privateNetworks: [] },
    httpsProxy: readProxy(env.HTTPS_PROXY || env.https_proxy),
    noProxy: env.NO_PROXY || env.no_proxy,
  });
  const deps: Deps = {
    origin,
    allowList,
    clock,
    keys: createKeyCache(http, clock),
    store: options.store ?? new Map(),
    sequence: new Sequence(),
    introspector: introspected && key && createIntrospector(introspected, key, http, clock),
    onProvision: options.onProvision,
    onRevoke: options.onRevoke,
  };

  const toRefusal = (error: unknown, challenge?: string): Refusal => {
    if (error instanceof Refusal) return error;
    if (error instanceof Problem && error.final) return new Refusal(error.status, error.message, challenge);
    onError(error);
    return new Refusal(503, 'the Protocol Server cannot tell right now; its log has the cause');
  };
  /** `authorization` is the header that was, or stands for what was, presented. */
  const refuse = (error: unknown, authorization?: string | null): never => {
    throw toRefusal(error, shareChallenge(authorization));
  };
  return {
    pairing: { integrationApi: origin + integrationPath, domain: host, jwksUri: origin + JWKS_PATH },
    verify: (credential, protocol, { beforeIntrospection } = {}) =>
      verifyCredential({ ...deps, beforeIntrospection }, credential, protocol).catch((error) =>
        refuse(error, `Bearer ${credential ?? ''}`),
      ),
    authorize(request, protocol) {
      const header = request.headers.get('authorization');
      return verifyCredential(deps, credentialOf(header), protocol).catch((error) => refuse(error, header));
    },
    // RFC 6750 counts a token in a form as a Bearer token.
    authorizeForm: (request) => authorizeForm(deps, request).catch((error) => refuse(error, 'Bearer form')),
    records: (providerId) => liveRecords(deps, providerId).catch(refuse),
    close: () => http.close(),
    async handle(request) {
      const pathname = normalizePath(new URL(request.url).pathname);
      if (key && pathname === JWKS_PATH && request.method === 'GET') return Response.json({ keys: [publicJwk(key)] });
      if (!`${pathname}/`.startsWith(`${integrationPath}/`)) return undefined;
      const route = pathname.slice(integrationPath.length);
      return answerIntegrationApi(deps, request, route).catch((error: unknown) =>
        toRefusal(error, SIGNATURE_CHALLENGE).toResponse(),
      );
    },
  };
}
