import { epochSeconds, Problem, writeShareClaim } from '../ocm/index.js';
import { authenticatePairing } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';
import { toOutgoing } from '../shares/index.js';
import type { Signature } from '../signatures/index.js';
import { grantOf } from './grant.js';
import { notPastExpiry } from './issue.js';

/** How long a Protocol Server may rely on a yes for a secret, and so how long access can outlast the share there. */
const SECRET_HORIZON_SECONDS = 60;

const INACTIVE = { active: false } as const;

/** RFC 7662, as OCM-IP has it. The caller is checked before the credential is looked at. */
export async function introspect(deps: Deps, form: ReadonlyMap<string, string>, signature?: Signature) {
  const { site, clock } = deps;
  const callers = await authenticatePairing(deps, signature);
  const credential = form.get('token');
  if (!credential) throw new Problem('invalid_request', 'token is missing from the form');

  const grant = await grantOf(deps, credential);
  const served = grant?.routes.filter(({ id }) => callers.includes(id)) ?? [];
  if (!grant || served.length === 0) return INACTIVE;
  const { share } = grant;
  const now = epochSeconds(clock());
  const horizon = Math.min(SECRET_HORIZON_SECONDS, ...served.flatMap(({ token_ttl }) => token_ttl ?? []));
  const exp = notPastExpiry(share, grant.tokenExp ?? now + horizon);
  if (exp <= now) return INACTIVE;
  const what = served.every(({ provisioned }) => provisioned)
    ? { client_id: share.provider_id }
    : { ocm_ip: writeShareClaim(toOutgoing(site, share, served)) };
  return { active: true, iss: site.origin, sub: share.owner, aud: share.share_with, exp, ...what };
}
