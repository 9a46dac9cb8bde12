import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { epochSeconds } from '../ocm/index.js';
import { type Key, verifyAccessToken } from '../signatures/index.js';

const MAX_REMEMBERED = 20_000;

interface Verified {
  readonly exp: number;
  /** One of these signed it. */
  readonly keys: readonly Key[];
}

/** When a token of ours ends. Nothing if it has ended, or none of `keys` signed it. */
export type TokenCheck = (token: string, keys: readonly Key[], now: Date) => Promise<number | undefined>;

/**
 * A WebDAV client shows the same token with each request, so a signature that has verified is remembered, for as long as
 * no key has left. That says nothing about the token's share, which callers look up every time.
 */
export function createTokenCheck(issuer: string): TokenCheck {
  const remembered = new LRUCache<string, Verified>({ maxSize: MAX_REMEMBERED, sizeCalculation: () => 1 });
  return async (token, keys, now) => {
    const name = hash('sha256', token, 'base64');
    const known = remembered.get(name);
    if (known?.keys.every((key) => keys.includes(key))) return known.exp > epochSeconds(now) ? known.exp : undefined;
    const claims = await verifyAccessToken(token, keys, { issuer, now }).catch(() => undefined);
    if (claims) remembered.set(name, { exp: claims.exp, keys });
    return claims?.exp;
  };
}
