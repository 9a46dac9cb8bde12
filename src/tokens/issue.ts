import { readTokenResponse, type TokenRequest, writeTokenRequest } from '../ocm/index.js';
import { type Deps, notTrusted } from '../peers/index.js';
import { tokenTermsOf } from '../shares/index.js';
import { type Signature, verifyingAhead } from '../signatures/index.js';
import { askTokenServer } from './delegate.js';
import { liveGrant } from './grant.js';
import { authenticateClient, invalidGrant, mintToken, type TokenResponse } from './rules.js';

/** The Code Flow. A secret can be exchanged again and again, and earlier tokens stay valid. */
export function issueToken(deps: Deps, request: TokenRequest, signed?: Signature): Promise<TokenResponse> {
  const likelyKeys = deps.directory.heldKeys(request.clientId ?? '');
  return verifyingAhead(signed, likelyKeys, (signature) => exchange(deps, request, signature));
}

async function exchange(deps: Deps, request: TokenRequest, signature?: Signature): Promise<TokenResponse> {
  const { site, keyring, clock } = deps;
  const load = async () => {
    const grant = await liveGrant(deps, { secret: request.code });
    if (!grant) throw invalidGrant();
    return grant;
  };
  let grant = await load();
  if (await authenticateClient(deps, request, signature, grant.standing)) grant = await load();
  const { share, routes, standing, keyStamp } = grant;
  if (standing.denied) throw notTrusted(standing.server);

  const delegate = routes.find(({ token_server }) => token_server);
  if (!delegate)
    return mintToken(
      site.origin,
      tokenTermsOf(site, share, routes),
      await keyring.signer('signing', keyStamp),
      clock(),
    );
  const { token, lifetimeSeconds } = await askTokenServer(
    deps,
    delegate,
    'token',
    writeTokenRequest(request.code, standing.server),
    readTokenResponse,
  );
  // The share may have ended while the Token Server worked.
  await load();
  return { access_token: token, token_type: 'Bearer', expires_in: lifetimeSeconds };
}
