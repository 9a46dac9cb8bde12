import {
  type Disclosure,
  epochSeconds,
  type Issuance,
  type Site,
  type TokenTerms,
  writeShareClaim,
} from '../ocm/index.js';
import { keySetUrl } from '../pairings/index.js';
import type { Deps, Standing } from '../peers/index.js';
import { offersProtocol, type Route, type ShareTerms, toOutgoing } from './record.js';

const DEFAULT_LIFETIME_SECONDS = 3600;
/** Nothing tells the Protocol Server of the end of such a share, so its tokens are short. */
const SELF_CONTAINED_LIFETIME_SECONDS = 300;
/** The JupyterHub Protocol Server refuses any `iat` that is ahead of its own clock. */
const WEBAPP_BACKDATE_SECONDS = 10;
/** How long a Protocol Server may rely on a yes for a secret, and so how long access can outlast the share there. */
const SECRET_HORIZON_SECONDS = 60;

export type RouteTerms = Pick<Route, 'entries' | 'provisioned' | 'token_ttl' | 'domain'>;

/** Whose share it is, and until when. */
export function factsOf(share: ShareTerms) {
  return {
    providerId: share.provider_id,
    owner: share.owner,
    shareWith: share.share_with,
    expiration: share.expires_at ? epochSeconds(share.expires_at) : undefined,
    mustExchange: share.must_exchange,
  };
}

export function tokenTermsOf(site: Site, share: ShareTerms, routes: readonly RouteTerms[]): TokenTerms {
  const selfContained = share.mode === 'self-contained';
  const usual = selfContained ? SELF_CONTAINED_LIFETIME_SECONDS : DEFAULT_LIFETIME_SECONDS;
  const lifetimes = routes.flatMap(({ token_ttl, entries }) => token_ttl ?? (entries.length > 0 ? usual : []));
  return {
    lifetimeSeconds: Math.max(Math.min(...lifetimes), share.min_token_seconds),
    backdateSeconds: offersProtocol(routes, 'webapp') ? WEBAPP_BACKDATE_SECONDS : 0,
    claim: selfContained ? writeShareClaim(toOutgoing(site, share, routes)) : undefined,
    ...factsOf(share),
  };
}

/** Nothing if no Protocol Server at this domain serves the share. */
export function disclosureTo(
  domain: string,
  site: Site,
  share: ShareTerms,
  routes: readonly RouteTerms[],
): Disclosure | undefined {
  const served = routes.filter((route) => route.domain === domain && route.entries.length > 0);
  if (served.length === 0) return undefined;
  return {
    horizonSeconds: Math.min(SECRET_HORIZON_SECONDS, ...served.flatMap(({ token_ttl }) => token_ttl ?? [])),
    claim: served.every(({ provisioned }) => provisioned)
      ? undefined
      : writeShareClaim(toOutgoing(site, share, served)),
  };
}

/** What a Token Server needs in order to answer as we would. */
export function issuanceOf(
  { site, http }: Deps,
  share: ShareTerms,
  routes: readonly Route[],
  { server, unsigned, denied }: Standing,
): Issuance {
  const callers = routes.flatMap(({ domain, jwks_uri }) => {
    const disclosure = domain && disclosureTo(domain, site, share, routes);
    return domain && disclosure ? [{ ...disclosure, domain, jwksUri: keySetUrl(http, domain, { jwks_uri }) }] : [];
  });
  return { terms: tokenTermsOf(site, share, routes), client: { server, unsigned, ...(denied && { denied }) }, callers };
}
