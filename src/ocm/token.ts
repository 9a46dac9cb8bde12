import { z } from 'zod';
import type { Server } from './address.js';
import { credentialText } from './fields.js';
import { Problem } from './problem.js';

export interface TokenRequest {
  readonly code: string;
  readonly clientId?: string;
}

export function readTokenRequest(form: ReadonlyMap<string, string>): TokenRequest {
  const grantType = form.get('grant_type');
  const code = form.get('code');
  if (!grantType) throw new Problem('invalid_request', 'grant_type is missing from the form');
  if (grantType !== 'authorization_code') {
    throw new Problem('unsupported_grant_type', 'grant_type must be authorization_code');
  }
  if (!code) throw new Problem('invalid_request', 'code is missing from the form');
  return { code, clientId: form.get('client_id') || undefined };
}

export function writeTokenRequest(code: string, client: Server): URLSearchParams {
  return new URLSearchParams({ grant_type: 'authorization_code', client_id: client, code });
}

const ASSUMED_LIFETIME_SECONDS = 300;
const LONGEST_LIFETIME_SECONDS = 86_400;

const tokenResponse = z.object({
  access_token: credentialText,
  token_type: z.string().regex(/^bearer$/i),
  expires_in: z.coerce.number().positive().catch(ASSUMED_LIFETIME_SECONDS),
});

export function readTokenResponse(body: unknown): { token: string; lifetimeSeconds: number } | undefined {
  const raw = tokenResponse.safeParse(body).data;
  return raw && { token: raw.access_token, lifetimeSeconds: Math.min(raw.expires_in, LONGEST_LIFETIME_SECONDS) };
}

/** The token or secret in an `Authorization` header: as Bearer, or as the Basic user name with any password. */
export function credentialOf(authorization: string | null | undefined): string | undefined {
  const [, scheme = '', value = ''] = /^(Bearer|Basic) +(\S+)$/i.exec(authorization ?? '') ?? [];
  const credential = /^basic$/i.test(scheme) ? Buffer.from(value, 'base64').toString().split(':')[0] : value;
  return credentialText.safeParse(credential).data;
}

/** For a 401 to a request that must be signed. RFC 9421 defines no scheme, so this is that of draft-cavage. */
export const SIGNATURE_CHALLENGE = 'Signature realm="OCM"';

/** RFC 6750, section 3.1: the error code is given only to a request that presented a Bearer token. */
export function bearerChallenge(authorization: string | null | undefined, ...parameters: string[]): string {
  if (/^Bearer +\S/i.test(authorization ?? '')) parameters.push('error="invalid_token"');
  return `Bearer ${parameters.join(', ')}`.trim();
}

/** For a 401 from a share. Older peers send their secret as the Basic user name only after a Basic challenge. */
export function shareChallenge(authorization: string | null | undefined): string {
  return `Basic realm="OCM share", charset="UTF-8", ${bearerChallenge(authorization, 'realm="OCM share"')}`;
}
