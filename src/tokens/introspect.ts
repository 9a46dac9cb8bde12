import { z } from 'zod';
import { authenticatePairing } from '../pairings/index.js';
import type { Deps } from '../peers/index.js';
import { disclosureTo, factsOf } from '../shares/index.js';
import type { Signature } from '../signatures/index.js';
import { askTokenServer } from './delegate.js';
import { grantOf } from './grant.js';
import { describeGrant, INACTIVE, tokenToIntrospect } from './rules.js';

const verdict = z.looseObject({ active: z.boolean() });

/** The caller is checked before the credential is looked at. */
export async function introspect(deps: Deps, form: ReadonlyMap<string, string>, signature?: Signature) {
  const { site, clock } = deps;
  const domain = await authenticatePairing(deps, signature);
  const token = tokenToIntrospect(form);
  const grant = await grantOf(deps, token);
  const disclosure = grant && disclosureTo(domain, site, grant.share, grant.routes);
  if (!grant || !disclosure) return INACTIVE;
  const { share, routes, presented } = grant;

  const delegate = routes.find(({ token_server }) => token_server);
  if (!delegate) return describeGrant(site.origin, factsOf(share), disclosure, presented, clock());
  const answer = await askTokenServer(
    deps,
    delegate,
    'introspect',
    new URLSearchParams({ token, caller: domain }),
    (body) => verdict.safeParse(body).data,
  );
  return answer.active ? answer : INACTIVE;
}
