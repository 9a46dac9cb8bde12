import { randomUUID } from 'node:crypto';
import { SignJWT } from 'jose/jwt/sign';
import type { Key } from './algorithms.js';

const TYPE = 'at+jwt';

/** The RFC 9068 claims, with the meanings that OCM-IP gives them. */
export type AccessClaims = {
  readonly iss: string;
  /** The owner's bare user id. */
  readonly sub: string;
  /** The share's `shareWith`. */
  readonly aud: string;
  /** The share's `providerId`. */
  readonly client_id: string;
  readonly iat: number;
  readonly exp: number;
};

export function signAccessToken(claims: AccessClaims, key: Key): Promise<string> {
  return new SignJWT({ ...claims, jti: randomUUID() })
    .setProtectedHeader({ typ: TYPE, alg: key.alg, kid: key.id })
    .sign(key.material);
}
