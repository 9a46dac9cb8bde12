import { generateKeyPairSync } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { frontDoorEnvironment, startFrontDoor } from './front-door.js';
import { freePort } from './resources.js';

export const MFA_ACR = 'https://refeds.org/profile/mfa';
const CLIENT = { client_id: 'front door', client_secret: 'the secret: of the client+' };

// The library's own pages load a font from the internet.
const LOGIN_PAGE = `<!doctype html><title>Provider</title><form method="post">
<label>Account <input name="account"></label><label><input type="checkbox" name="factor">Second factor</label>
<button>Log in</button><button name="cancel" value="1">Cancel</button></form>`;

/** A real OpenID provider, on another site than the front doors. A test may change `accounts` at any time. */
async function startProvider(origins, accounts, { client, ...configuration } = {}) {
  const { default: Provider } = await import('oidc-provider');
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });
  const provider = new Provider(issuer, {
    clients: [{ ...CLIENT, ...client, redirect_uris: origins.map((origin) => `${origin}/login/callback`) }],
    jwks: { keys: [key] },
    cookies: { keys: ['the cookie key of the provider'] },
    pkce: { required: () => true },
    acrValues: ['password', MFA_ACR],
    claims: {
      openid: ['sub', 'acr', 'amr'],
      profile: ['name', 'preferred_username', 'groups'],
      email: ['email', 'email_verified'],
    },
    ttl: { AccessToken: 60, IdToken: 60, Grant: 600, Interaction: 600, Session: 600 },
    features: { devInteractions: { enabled: false } },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, ...accounts[sub] }) }),
    loadExistingGrant: async ({ oidc }) => {
      const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
      grant.addOIDCScope('openid profile email');
      await grant.save();
      return grant;
    },
    ...configuration,
  });
  const answer = provider.callback();
  const self = { issuer, accounts, /** Replaces the answer for a path. */ routes: {}, asked: [], tokenHeaders: [] };
  const http = createServer(async (request, response) => {
    const url = new URL(request.url, issuer);
    response.setHeader('connection', 'close');
    if (url.pathname === '/auth') self.asked.push(Object.fromEntries(url.searchParams));
    if (url.pathname === '/token') self.tokenHeaders.push(request.headers);
    if (self.routes[url.pathname]) return self.routes[url.pathname](response);
    if (!url.pathname.startsWith('/interaction/')) return answer(request, response);
    if (request.method === 'GET') return response.writeHead(200, { 'content-type': 'text/html' }).end(LOGIN_PAGE);
    const form = new URLSearchParams(await text(request));
    const factor = form.has('factor') ? { acr: MFA_ACR, amr: ['pwd', 'mfa'] } : { acr: 'password', amr: ['pwd'] };
    const result = form.has('cancel')
      ? { error: 'access_denied' }
      : { login: { accountId: form.get('account'), ...factor } };
    return provider.interactionFinished(request, response, result);
  });
  await new Promise((resolve) => http.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => new Promise((resolve) => http.close(resolve).closeAllConnections()));
  const env = {
    OCM_OIDC_ISSUER: issuer,
    OCM_OIDC_CLIENT_ID: CLIENT.client_id,
    OCM_OIDC_CLIENT_SECRET: CLIENT.client_secret,
    OCM_OIDC_ID_CLAIM: 'preferred_username',
  };
  return Object.assign(self, { env });
}

/** A front door whose provider knows Bob, by the account "b-1". */
export async function startDoorWithProvider({ env: overrides = {}, configuration = {}, ...options } = {}) {
  const env = await frontDoorEnvironment(overrides);
  const bob = { preferred_username: 'bob', name: 'Bob Okafor', email: 'bob@example.org', email_verified: true };
  const provider = await startProvider([env.OCM_PUBLIC_URL], { 'b-1': bob }, configuration);
  return { provider, door: await startFrontDoor({ env: { ...provider.env, ...env }, ...options }) };
}
