import type { Keyring } from '../keys/index.js';
import { isUuid } from '../ocm/index.js';
import { looksLikeJwt, unverifiedClientId } from '../signatures/index.js';

/** How a share is looked up. */
export type ShareKey = { readonly secret: string } | { readonly providerId: string };

/** A secret, or a token that has verified. */
export type Presented = { readonly secret: string } | { readonly exp: number };

/** The share that a credential names. For a token that is only its own word, until `readCredential` agrees. */
export function shareKeyOf(credential: string): ShareKey | undefined {
  if (!looksLikeJwt(credential)) return { secret: credential };
  const providerId = unverifiedClientId(credential);
  return providerId && isUuid(providerId) ? { providerId } : undefined;
}

/** Nothing for a token that is not a live one of ours. `key` is what `shareKeyOf` made of the credential. */
export async function readCredential(
  keyring: Keyring,
  credential: string,
  key: ShareKey,
  keyStamp?: string,
): Promise<Presented | undefined> {
  if ('secret' in key) return key;
  const exp = await keyring.tokenExpiry(credential, keyStamp);
  return exp === undefined ? undefined : { exp };
}

/** A secret that must be exchanged is no access credential. */
export function opens(presented: Presented, mustExchange: boolean): boolean {
  return !('secret' in presented && mustExchange);
}
