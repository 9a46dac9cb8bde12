import { hashSecret } from '../keys/index.js';
import { epochSeconds, hostOf, Problem, parseServer, type TokenRequest } from '../ocm/index.js';
import { authenticate, type Deps, standingOf } from '../peers/index.js';
import { isLive, type Route, routesOf } from '../shares/index.js';
import { type Signature, signAccessToken } from '../signatures/index.js';

const DEFAULT_LIFETIME_SECONDS = 3600;

export interface TokenResponse {
  readonly access_token: string;
  readonly token_type: 'Bearer';
  readonly expires_in: number;
}

const invalidGrant = () => new Problem('invalid_grant', 'the code is unknown, or its share has ended');

/** The Code Flow. A secret can be exchanged again and again, and earlier tokens stay valid. */
export async function issueToken(deps: Deps, request: TokenRequest, signature?: Signature): Promise<TokenResponse> {
  const { db, clock } = deps;
  const bySecret = db.selectFrom('shares').selectAll().where('secret_hash', '=', hashSecret(request.code));
  const load = async () => {
    const share = await bySecret.executeTakeFirst();
    if (!share?.announced || !isLive(share, clock())) throw invalidGrant();
    return share;
  };
  const { peer, provider_id } = await load();
  const [standing, routes] = await Promise.all([standingOf(db, peer), routesOf(db, provider_id)]);
  if (await authenticate(deps, signature, standing)) requireClient(request, hostOf(peer));
  // Fetching the peer's keys can take seconds, in which the share may have ended.
  const share = await load();

  const iat = epochSeconds(clock());
  const exp = Math.min(iat + lifetime(routes), share.expires_at ? epochSeconds(share.expires_at) : Infinity);
  if (exp <= iat) throw invalidGrant();
  const claims = { iss: deps.site.origin, sub: share.owner, aud: share.share_with, client_id: provider_id, iat, exp };
  return {
    access_token: await signAccessToken(claims, deps.keyring.signingKey),
    token_type: 'Bearer',
    expires_in: exp - iat,
  };
}

/** By host alone: Nextcloud leaves out its port. */
function requireClient({ clientId }: TokenRequest, host: string): void {
  if (clientId === undefined) throw new Problem('invalid_request', 'client_id is missing from the form');
  const client = parseServer(clientId);
  if (!client || hostOf(client) !== host) {
    throw new Problem('unauthenticated', 'client_id does not name the server that signed');
  }
}

function lifetime(routes: readonly Route[]): number {
  return Math.min(...routes.map((route) => route.token_ttl ?? DEFAULT_LIFETIME_SECONDS));
}
