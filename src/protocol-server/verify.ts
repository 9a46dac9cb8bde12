import { decodeJwt } from 'jose/jwt/decode';
import { credentialText, formatAddress, Problem, parseAddress } from '../ocm/index.js';
import { looksLikeJwt, verifyAccessToken } from '../signatures/index.js';
import type { Deps } from './deps.js';
import type { Introspection } from './introspection.js';
import type { Paired } from './paired.js';
import { readShareClaim, recordKey } from './share.js';
import type { Grant, Share } from './types.js';

type Claims = Omit<Introspection, 'active'>;

interface Finding {
  readonly share: Share;
  readonly exp: number;
}

/** One answer for every cause, so that a stranger cannot tell which shares or pairings exist. */
const refused = () => new Problem('unauthenticated', 'the credential is not valid, or its share has ended');

/** "Token Verification by the Protocol Server" of OCM-IP. */
export async function verifyCredential(deps: Deps, credential: string | undefined, protocol: string): Promise<Grant> {
  if (!credential) throw new Problem('unauthenticated', 'a credential is needed, as Bearer or as the Basic user name');
  if (!credentialText.safeParse(credential).success) throw refused();
  const { share, exp } = await (looksLikeJwt(credential) ? byToken : byIntrospection)(deps, credential);

  const endMs = Math.min(exp, share.expiration ?? Infinity) * 1000;
  if (endMs <= deps.clock().getTime()) throw refused();
  const entry = Object.hasOwn(share.protocol, protocol) ? share.protocol[protocol] : undefined;
  if (!entry) throw new Problem('forbidden', `the share does not include ${protocol}`);
  return { share, entry, expiresAt: new Date(endMs) };
}

export async function liveRecords({ allowList, store, sequence, clock }: Deps, providerId: string): Promise<Share[]> {
  const keys = allowList.filter(({ modes }) => modes.includes('provisioned')).map((one) => recordKey(one, providerId));
  const found = await Promise.all(keys.map(async (key) => ({ key, record: await store.get(key) })));
  const now = clock().getTime();
  return found.flatMap(({ key, record }) =>
    record && !sequence.isRevoked(key) && (record.expiration ?? Infinity) * 1000 > now ? [record] : [],
  );
}

async function byToken(deps: Deps, token: string): Promise<Finding> {
  const iss = claimedIssuer(token);
  const issuer = deps.allowList.find(({ origin }) => origin === iss);
  if (!issuer) throw refused();
  const claims = await deps.keys
    .use(issuer.origin, ({ keys }) => verifyAccessToken(token, keys, { issuer: issuer.origin, now: deps.clock() }))
    .catch((error: unknown) => {
      throw error instanceof Problem && error.code === 'unauthenticated' ? refused() : error;
    });

  const share = await shareOf(deps, issuer, claims, issuer.modes.includes('self-contained'));
  if (share) return { share, exp: claims.exp };
  // The token of an introspected share has neither a record nor a claim. It goes to its own issuer only.
  if (claims.ocm_ip === undefined && deps.introspector?.issuer === issuer) return byIntrospection(deps, token);
  throw refused();
}

function claimedIssuer(token: string): string | undefined {
  try {
    return decodeJwt(token).iss;
  } catch {
    return undefined;
  }
}

async function byIntrospection(deps: Deps, credential: string): Promise<Finding> {
  const { introspector } = deps;
  const claims = await introspector?.ask(credential, deps.beforeIntrospection);
  // The record is looked up each time, so a revocation beats a cached answer.
  const share = introspector && claims && (await shareOf(deps, introspector.issuer, claims, true));
  if (!claims || !share) throw refused();
  return { share, exp: claims.exp };
}

/** A record wins, and any `ocm_ip` is then ignored. */
async function shareOf(deps: Deps, issuer: Paired, claims: Claims, trustClaim: boolean): Promise<Share | undefined> {
  const { client_id, sub, aud, ocm_ip } = claims;
  if (client_id !== undefined && issuer.modes.includes('provisioned')) {
    const key = recordKey(issuer, client_id);
    const record = await deps.store.get(key);
    if (deps.sequence.isRevoked(key)) throw refused();
    if (record && (record.owner !== sub || !isSameParty(record.shareWith, aud))) throw refused();
    if (record) return record;
  }
  return trustClaim ? readShareClaim(ocm_ip, issuer, sub, aud) : undefined;
}

function isSameParty(one: string, other: string): boolean {
  const tidy = (text: string) => {
    const address = parseAddress(text);
    return address ? formatAddress(address) : text;
  };
  return tidy(one) === tidy(other);
}
