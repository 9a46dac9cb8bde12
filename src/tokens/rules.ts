// What the front door and the Token Server do alike, each with its own record of the share.

import {
  type Disclosure,
  epochSeconds,
  hostOf,
  Problem,
  parseServer,
  type TokenRequest,
  type TokenTerms,
} from '../ocm/index.js';
import { type AuthenticationDeps, authenticate, type Standing } from '../peers/index.js';
import { type Key, type Signature, signAccessToken } from '../signatures/index.js';
import { opens, type Presented } from './credential.js';

export interface TokenResponse {
  readonly access_token: string;
  readonly token_type: 'Bearer';
  readonly expires_in: number;
}

export const INACTIVE = { active: false } as const;

export const invalidGrant = () => new Problem('invalid_grant', 'the code is unknown, or its share has ended');

/**
 * Checks that a token request comes from the recipient's server. Returns whether that meant waiting for its keys, in
 * which time the share may have ended.
 */
export async function authenticateClient(
  { directory, caller }: Pick<AuthenticationDeps, 'directory' | 'caller'>,
  { clientId }: TokenRequest,
  signature: Signature | undefined,
  standing: Pick<Standing, 'server' | 'denied' | 'unsigned'>,
): Promise<boolean> {
  let waited = false;
  // Who knows a live secret is no stranger, and is not held to the limits on fetches.
  const known = {
    beforeFetch: () => {
      waited = true;
    },
    proven: () => caller?.proven(),
  };
  if (await authenticate({ directory, caller: known }, signature, standing)) {
    if (clientId === undefined) throw new Problem('invalid_request', 'client_id is missing from the form');
    // By host alone: Nextcloud leaves out its port.
    const client = clientId === standing.server ? standing.server : parseServer(clientId);
    if (!client || hostOf(client) !== hostOf(standing.server)) {
      throw new Problem('unauthenticated', 'client_id does not name the server that signed');
    }
  }
  return waited;
}

export async function mintToken(iss: string, terms: TokenTerms, key: Key, at: Date): Promise<TokenResponse> {
  const now = epochSeconds(at);
  const exp = Math.min(now + terms.lifetimeSeconds, terms.expiration ?? Infinity);
  if (exp <= now) throw invalidGrant();
  const { owner: sub, shareWith: aud, providerId: client_id, claim: ocm_ip } = terms;
  const claims = { iss, sub, aud, client_id, iat: now - terms.backdateSeconds, exp, ocm_ip };
  return { access_token: await signAccessToken(claims, key), token_type: 'Bearer', expires_in: exp - now };
}

export function tokenToIntrospect(form: ReadonlyMap<string, string>): string {
  const credential = form.get('token');
  if (!credential) throw new Problem('invalid_request', 'token is missing from the form');
  return credential;
}

/** The answer of RFC 7662, as OCM-IP has it. */
export function describeGrant(
  iss: string,
  terms: Pick<TokenTerms, 'providerId' | 'owner' | 'shareWith' | 'expiration' | 'mustExchange'>,
  disclosure: Disclosure | undefined,
  presented: Presented,
  at: Date,
) {
  if (!disclosure || !opens(presented, terms.mustExchange)) return INACTIVE;
  const now = epochSeconds(at);
  const exp = Math.min(
    'exp' in presented ? presented.exp : now + disclosure.horizonSeconds,
    terms.expiration ?? Infinity,
  );
  if (exp <= now) return INACTIVE;
  const what = disclosure.claim === undefined ? { client_id: terms.providerId } : { ocm_ip: disclosure.claim };
  return { active: true, iss, sub: terms.owner, aud: terms.shareWith, exp, ...what };
}
