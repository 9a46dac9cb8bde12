import { createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { z } from 'zod';
import { algorithmOf, isKeyAlgorithm, type Key } from './algorithms.js';

const MAX_KEYS = 32;

/** The keys that a server publishes. */
export interface KeySet {
  /** True even if we can use none of them: such a server still has to sign. */
  readonly published: boolean;
  readonly keys: readonly Key[];
  /** The `publicKey` in its discovery. */
  readonly cavageKey?: KeyObject;
}

const jwks = z.object({ keys: z.array(z.unknown()) });
const jwk = z.looseObject({
  kid: z.string().max(2048),
  alg: z.string(),
  use: z.literal('sig').optional(),
  // Node takes seconds to say how large a very long RSA exponent is.
  e: z.string().max(16).optional(),
});

/** Returns nothing if the document is no JWK Set. Keys that we cannot use are skipped. */
export function readKeySet(body: unknown): KeySet | undefined {
  const listed = jwks.safeParse(body).data?.keys;
  return listed && { published: listed.length > 0, keys: listed.slice(0, MAX_KEYS).flatMap(importKey) };
}

function importKey(entry: unknown): Key[] {
  const raw = jwk.safeParse(entry).data;
  if (!raw || !isKeyAlgorithm(raw.alg)) return [];
  try {
    const material = createPublicKey({ key: raw, format: 'jwk' });
    return algorithmOf(raw.alg).fits(material) ? [{ id: raw.kid, alg: raw.alg, material }] : [];
  } catch {
    return [];
  }
}

/** The key in a PEM, if draft-cavage can use it. */
export function readCavageKey(pem: string): KeyObject | undefined {
  try {
    const material = createPublicKey(pem);
    return algorithmOf('RS256').fits(material) ? material : undefined;
  } catch {
    return undefined;
  }
}

/** The public half of a key, for a JWK Set. */
export function publicJwk({ id, alg, material }: Key): JsonWebKey {
  const key = material.type === 'private' ? createPublicKey(material) : material;
  return { ...key.export({ format: 'jwk' }), kid: id, alg, use: 'sig' };
}
