import { epochSeconds, hostOf, Problem, parseServer, type TokenRequest, writeShareClaim } from '../ocm/index.js';
import { authenticate, type Deps } from '../peers/index.js';
import { type ShareRow, toOutgoing } from '../shares/index.js';
import { type Signature, signAccessToken } from '../signatures/index.js';
import { type Grant, liveGrant } from './grant.js';

const DEFAULT_LIFETIME_SECONDS = 3600;
/** Nothing tells the Protocol Server of the end of such a share, so its tokens are short. */
const SELF_CONTAINED_LIFETIME_SECONDS = 300;

export interface TokenResponse {
  readonly access_token: string;
  readonly token_type: 'Bearer';
  readonly expires_in: number;
}

const invalidGrant = () => new Problem('invalid_grant', 'the code is unknown, or its share has ended');

/** The Code Flow. A secret can be exchanged again and again, and earlier tokens stay valid. */
export async function issueToken(deps: Deps, request: TokenRequest, signature?: Signature): Promise<TokenResponse> {
  const { site, clock } = deps;
  const load = async () => {
    const grant = await liveGrant(deps, { secret: request.code });
    if (!grant) throw invalidGrant();
    return grant;
  };
  const { standing } = await load();
  if (await authenticate(deps, signature, standing)) requireClient(request, hostOf(standing.server));
  // Fetching the peer's keys can take seconds, in which the share may have ended.
  const grant = await load();
  const { share, routes } = grant;

  const iat = epochSeconds(clock());
  const exp = notPastExpiry(share, iat + lifetime(grant));
  if (exp <= iat) throw invalidGrant();
  const ocm_ip = share.mode === 'self-contained' ? writeShareClaim(toOutgoing(site, share, routes)) : undefined;
  const claims = {
    iss: site.origin,
    sub: share.owner,
    aud: share.share_with,
    client_id: share.provider_id,
    iat,
    exp,
    ocm_ip,
  };
  return {
    access_token: await signAccessToken(claims, deps.keyring.signingKey),
    token_type: 'Bearer',
    expires_in: exp - iat,
  };
}

export function notPastExpiry(share: ShareRow, exp: number): number {
  return share.expires_at ? Math.min(exp, epochSeconds(share.expires_at)) : exp;
}

/** By host alone: Nextcloud leaves out its port. */
function requireClient({ clientId }: TokenRequest, host: string): void {
  if (clientId === undefined) throw new Problem('invalid_request', 'client_id is missing from the form');
  const client = parseServer(clientId);
  if (!client || hostOf(client) !== host) {
    throw new Problem('unauthenticated', 'client_id does not name the server that signed');
  }
}

function lifetime({ share, routes }: Grant): number {
  const usual = share.mode === 'self-contained' ? SELF_CONTAINED_LIFETIME_SECONDS : DEFAULT_LIFETIME_SECONDS;
  return Math.min(...routes.map((route) => route.token_ttl ?? usual));
}
