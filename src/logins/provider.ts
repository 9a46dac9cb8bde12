import type { Configuration, CustomFetch } from 'openid-client';
import { newSecret } from '../keys/index.js';
import { DocumentCache, type HttpClient } from '../net/index.js';
import { errorCode, errorMessage, excerpt, Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type ClaimNames, isComplete, type Person, readPerson } from './claims.js';

export const CALLBACK_PATH = '/login/callback';

export const CLIENT_AUTH_METHODS = ['auto', 'client_secret_basic', 'client_secret_post'] as const;

export interface ProviderSettings {
  readonly issuer: string;
  readonly clientId: string;
  readonly clientSecret?: string;
  /** How the secret is sent. By default, the provider's metadata decides. */
  readonly clientAuth: (typeof CLIENT_AUTH_METHODS)[number];
  readonly scope: string;
  readonly claims: ClaimNames;
  /** The `acr_values` that ask for a second factor. */
  readonly stepUpAcr?: string;
}

/** What ties the provider's answer to the browser that asked. */
export interface Attempt {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
}

/** The institution's OpenID provider. */
export interface Provider {
  begin(stepUp: boolean): Promise<{ url: string; attempt: Attempt }>;
  /** `query` is what the browser brought back. */
  finish(query: string, attempt: Attempt): Promise<Person>;
}

/** It is first contacted when someone signs in, so its outage never stops a start. */
export function createProvider({ http, clock, site }: Deps, settings: ProviderSettings): Provider {
  const configurations = new DocumentCache<string, Configuration>(() => configure(http, settings), clock);
  const open = async () => ({
    client: await import('openid-client'),
    configuration: await configurations.use(settings.issuer, (found) => found),
  });
  const redirect_uri = site.origin + CALLBACK_PATH;
  return {
    async begin(stepUp) {
      const { client, configuration } = await open();
      const attempt = { state: newSecret(), nonce: newSecret(), verifier: client.randomPKCECodeVerifier() };
      const url = client.buildAuthorizationUrl(configuration, {
        redirect_uri,
        scope: settings.scope,
        state: attempt.state,
        nonce: attempt.nonce,
        code_challenge: await client.calculatePKCECodeChallenge(attempt.verifier),
        code_challenge_method: 'S256',
        ...(stepUp && { prompt: 'login' }),
        ...(stepUp && settings.stepUpAcr && { acr_values: settings.stepUpAcr }),
      });
      return { url: url.href, attempt };
    },

    async finish(query, { state, nonce, verifier }) {
      const { client, configuration } = await open();
      try {
        const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
        const tokens = await client.authorizationCodeGrant(configuration, new URL(redirect_uri + query), checks);
        const idToken = tokens.claims();
        if (!idToken) throw new Error('it sent no ID token');
        const userInfo = configuration.serverMetadata().userinfo_endpoint
          ? await client.fetchUserInfo(configuration, tokens.access_token, idToken.sub).catch((error: unknown) => {
              // An answer about someone else is no outage.
              const isOtherUser = errorCode(error) === 'OAUTH_JSON_ATTRIBUTE_COMPARISON_FAILED';
              if (isOtherUser || !isComplete(settings.claims, idToken)) throw error;
              return {};
            })
          : {};
        return readPerson(settings.claims, idToken, userInfo);
      } catch (error) {
        if (error instanceof client.AuthorizationResponseError || error instanceof client.ResponseBodyError)
          throw new Problem('forbidden', `the provider did not sign you in; it says "${excerpt(error.error)}"`);
        throw error instanceof Problem ? error : noUse(error);
      }
    },
  };
}

/** The library's own message is a heading; the log needs the reason below it. */
function noUse(error: unknown): Problem {
  const reason = error instanceof Error && error.cause instanceof Error ? `: ${error.cause.message}` : '';
  return new Problem('unreachable', 'the sign-in provider gave no answer that we can use; try again shortly', {
    cause: new Error(errorMessage(error) + reason),
  });
}

async function configure(http: HttpClient, { issuer, clientId, clientSecret, clientAuth }: ProviderSettings) {
  const client = await import('openid-client');
  const url = new URL(issuer);
  const authenticate: ReturnType<typeof client.None> = (server, ...request) => {
    const offered = clientAuth === 'auto' ? server.token_endpoint_auth_methods_supported : [clientAuth];
    const basic = offered?.includes('client_secret_basic') ?? true;
    const withSecret = basic ? client.ClientSecretBasic : client.ClientSecretPost;
    return (clientSecret ? withSecret(clientSecret) : client.None())(server, ...request);
  };
  const options = {
    [client.customFetch]: fetchThrough(http),
    execute: [client.enableNonRepudiationChecks, ...(url.protocol === 'http:' ? [client.allowInsecureRequests] : [])],
  };
  return client.discovery(url, clientId, {}, authenticate, options).catch((error: unknown) => {
    throw noUse(error);
  });
}

/** Our own client knows the proxy, and bounds time and size. */
function fetchThrough(http: HttpClient): CustomFetch {
  return async (url, { method, headers, body }) => {
    const answer = await http.request({
      method: method === 'POST' ? 'POST' : 'GET',
      url: new URL(url),
      headers,
      body: body ? Buffer.from(String(body)) : undefined,
      trusted: true,
    });
    const fields = Object.entries(answer.headers).map(([name, value]): [string, string] => [name, String(value)]);
    return new Response(answer.body.length > 0 ? answer.body : null, { status: answer.status, headers: fields });
  };
}
