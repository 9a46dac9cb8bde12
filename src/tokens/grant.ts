import { hashSecret } from '../keys/index.js';
import { isUuid } from '../ocm/index.js';
import { type Deps, type Standing, standingOf } from '../peers/index.js';
import { isLive, type Route, routesOf, type ShareRow } from '../shares/index.js';
import { looksLikeJwt, verifyAccessToken } from '../signatures/index.js';

/** A live share, as the database has it at this moment. */
export interface Grant {
  readonly share: ShareRow;
  readonly routes: readonly Route[];
  readonly standing: Standing;
  /** When the token ends, if a token led here. */
  readonly tokenExp?: number;
}

export async function liveGrant(
  { db, clock }: Deps,
  by: { secret: string } | { providerId: string },
): Promise<Grant | undefined> {
  const all = db.selectFrom('shares').selectAll();
  const one =
    'secret' in by
      ? all.where('secret_hash', '=', hashSecret(by.secret))
      : all.where('provider_id', '=', by.providerId);
  const share = await one.executeTakeFirst();
  if (!share?.announced || !isLive(share, clock())) return undefined;
  const [standing, routes] = await Promise.all([standingOf(db, share.peer), routesOf(db, share.provider_id)]);
  return { share, routes, standing };
}

/** What a credential opens: one of our tokens, or a secret that need not be exchanged. */
export async function grantOf(deps: Deps, credential: string): Promise<Grant | undefined> {
  const grant = await (looksLikeJwt(credential) ? grantOfToken(deps, credential) : grantOfSecret(deps, credential));
  return grant?.standing.denied ? undefined : grant;
}

async function grantOfSecret(deps: Deps, secret: string): Promise<Grant | undefined> {
  const grant = await liveGrant(deps, { secret });
  return grant?.share.must_exchange ? undefined : grant;
}

async function grantOfToken(deps: Deps, token: string): Promise<Grant | undefined> {
  const keys = await deps.keyring.published();
  const claims = await verifyAccessToken(token, keys, { issuer: deps.site.origin, now: deps.clock() }).catch(
    () => undefined,
  );
  const grant =
    claims && isUuid(claims.client_id) ? await liveGrant(deps, { providerId: claims.client_id }) : undefined;
  return grant && { ...grant, tokenExp: claims?.exp };
}
