import { randomUUID } from 'node:crypto';
import { jwtVerify } from 'jose/jwt/verify';
import { z } from 'zod';
import { errorCode, Problem } from '../ocm/index.js';
import { type Key, signBytesInPool } from './algorithms.js';

const TYPE = 'at+jwt';

/** The RFC 9068 claims, with the meanings that OCM-IP gives them. */
const accessClaims = z.object({
  iss: z.string(),
  /** The owner's bare user id. */
  sub: z.string(),
  /** The share's `shareWith`. */
  aud: z.string(),
  /** The share's `providerId`. */
  client_id: z.string(),
  iat: z.number().optional(),
  exp: z.number(),
  /** The share itself, in Self-Contained Integration. */
  ocm_ip: z.unknown().optional(),
});
export type AccessClaims = z.output<typeof accessClaims>;

const encodePart = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');

/** Joins the three parts itself: jose's way through WebCrypto costs a twelfth of a whole token exchange. */
export async function signAccessToken(claims: AccessClaims, key: Key): Promise<string> {
  const signed = `${encodePart({ typ: TYPE, alg: key.alg, kid: key.id })}.${encodePart({ jti: randomUUID(), ...claims })}`;
  return `${signed}.${(await signBytesInPool(key, Buffer.from(signed))).toString('base64url')}`;
}

/** Tells a token from a legacy secret, by shape alone. */
export function looksLikeJwt(credential: string): boolean {
  return /^eyJ[\w-]+\.[\w-]+\.[\w-]*$/.test(credential);
}

/** The share that a token says it is for. Nothing vouches for that until the token is verified. */
export function unverifiedClientId(token: string): string | undefined {
  try {
    // On Node 20, `decodeJwt` decodes base64 in JavaScript, and this runs for every relayed request.
    const { client_id } = JSON.parse(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString());
    return typeof client_id === 'string' ? client_id : undefined;
  } catch {
    return undefined;
  }
}

/** The two names of one algorithm. */
const canonical = (alg: string) => (alg === 'Ed25519' ? 'EdDSA' : alg);

/** Returns the claims of a token that one of `keys` signed and that has not ended, or throws `unauthenticated`. */
export async function verifyAccessToken(
  token: string,
  keys: readonly Key[],
  { issuer, now }: { issuer: string; now: Date },
): Promise<AccessClaims> {
  const select = ({ kid, alg }: { kid?: string; alg: string }) => {
    const key = keys.find(({ id }) => id === kid);
    if (!key || canonical(key.alg) !== canonical(alg)) throw new Error('no key fits');
    return key.publicHalf ?? key.material;
  };
  try {
    return accessClaims.parse((await jwtVerify(token, select, { typ: TYPE, issuer, currentDate: now })).payload);
  } catch (error) {
    const reason = errorCode(error) === 'ERR_JWT_EXPIRED' ? 'has expired' : 'is not valid';
    throw new Problem('unauthenticated', `the access token ${reason}`);
  }
}
