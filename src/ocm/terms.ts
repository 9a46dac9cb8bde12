import { z } from 'zod';
import { serverField } from './address.js';
import { credentialText, idText } from './fields.js';
import { urlField } from './url.js';

/** All that is needed to issue a share's tokens. */
const tokenTerms = z.object({
  providerId: z.uuid(),
  /** The owner's bare user id. */
  owner: idText(),
  shareWith: idText(2048),
  /** Seconds since the epoch. */
  expiration: z.int().optional(),
  mustExchange: z.boolean(),
  lifetimeSeconds: z.int().positive(),
  /** How far `iat` is set back. */
  backdateSeconds: z.int().min(0),
  /** The `ocm_ip` claim, in Self-Contained Integration. */
  claim: z.unknown().optional(),
});
export type TokenTerms = z.output<typeof tokenTerms>;

/** What introspection tells one Protocol Server about a share. */
const disclosure = z.object({
  /** How long a yes for a secret holds. */
  horizonSeconds: z.int().positive(),
  /** The `ocm_ip` member, for a Protocol Server that has no Share Record. */
  claim: z.unknown().optional(),
});
export type Disclosure = z.output<typeof disclosure>;

/** The member that makes a provisioning request a share preparation request. OCM-IP leaves its form open. */
export const issuance = z.object({
  terms: tokenTerms,
  /** Who may exchange the secret, whether it is excused from signing, and whether it is denied for now. */
  client: z.object({ server: serverField, unsigned: z.boolean(), denied: z.boolean().optional() }),
  /** Who may introspect. */
  callers: z.array(disclosure.extend({ domain: serverField, jwksUri: urlField })).max(8),
});
export type Issuance = z.output<typeof issuance>;

const minted = z.object({ sharedSecret: credentialText });

/** The secret in a Token Server's answer: at the top, or in an entry of `protocol`. */
export function readMintedSecret(answer: unknown): string | undefined {
  const entries = z.object({ protocol: z.record(z.string(), z.unknown()) }).safeParse(answer).data?.protocol ?? {};
  return [answer, ...Object.values(entries)].map((place) => minted.safeParse(place).data?.sharedSecret).find(Boolean);
}
