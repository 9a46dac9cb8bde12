import type { Keyring } from '../keys/index.js';
import { isUuid } from '../ocm/index.js';
import { looksLikeJwt, unverifiedClientId } from '../signatures/index.js';

/** How a share is looked up. */
export type ShareKey = { readonly secret: string } | { readonly providerId: string };

/** A secret, or a token that has verified. */
export type Presented = { readonly secret: string } | { readonly exp: number };

/** A credential with the share that it names. For a token that is only its own word, until `checkCredential` agrees. */
export type Credential = { readonly secret: string } | { readonly providerId: string; readonly token: string };

export function parseCredential(text: string): Credential | undefined {
  if (!looksLikeJwt(text)) return { secret: text };
  const providerId = unverifiedClientId(text);
  return providerId && isUuid(providerId) ? { providerId, token: text } : undefined;
}

/** Nothing for a token that is not a live one of ours. */
export async function checkCredential(
  keyring: Keyring,
  credential: Credential,
  keyStamp?: string,
): Promise<Presented | undefined> {
  if ('secret' in credential) return credential;
  const exp = await keyring.tokenExpiry(credential.token, keyStamp);
  return exp === undefined ? undefined : { exp };
}

/** A secret that must be exchanged is no access credential. */
export function opens(presented: Presented, mustExchange: boolean): boolean {
  return !('secret' in presented && mustExchange);
}
