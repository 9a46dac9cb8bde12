import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { baseUrlField, idText, integrationMode, serverField, urlField } from '../ocm/index.js';

export type PairingRow = Selectable<Tables['pairings']>;

export const pairingNameField = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores');

const unique = <T>(list: T[]) => [...new Set(list)];
const target = z.enum(['blank', 'iframe']);

const protocols = z
  .strictObject({
    webdav: z
      .strictObject({
        uri: baseUrlField.describe('Where the Protocol Server serves WebDAV; a share is at <uri>/<providerId>'),
        relay: z.boolean().default(true).describe('Serve it under /dav/ on our own origin, which most peers need'),
      })
      .optional(),
    webapp: z.strictObject({ uri: urlField, targets: z.array(target).min(1).default(['blank']) }).optional(),
    ssh: z.never('is not served by this release').optional(),
  })
  .refine(({ webdav, webapp }) => webdav || webapp, 'must hold webdav or webapp');

export const pairingInput = z
  .strictObject({
    protocols,
    modes: z.array(integrationMode).min(1, 'must name at least one mode').transform(unique),
    resourceTypes: z.array(idText(64)).min(1).max(16).default(['file', 'folder']).transform(unique),
    integrationApi: baseUrlField.nullish().describe('Needed for provisioned mode'),
    domain: serverField.nullish().describe("The Protocol Server's host[:port]; needed for introspected mode"),
    jwksUri: urlField.nullish().describe('Its key set; by default /.well-known/jwks.json on its domain'),
    tokenTtl: z.int().min(1).max(86_400).nullish().describe('Seconds; by default 3600, or 300 if self-contained'),
  })
  .refine((input) => input.integrationApi || !input.modes.includes('provisioned'), {
    path: ['integrationApi'],
    message: 'is needed for provisioned mode',
  })
  .refine((input) => input.domain || !input.modes.includes('introspected'), {
    path: ['domain'],
    message: 'is needed for introspected mode',
  });
export type PairingInput = z.output<typeof pairingInput>;

export const pairingView = z
  .object({
    name: z.string(),
    protocols: z.object({
      webdav: z.object({ uri: z.string(), relay: z.boolean() }).optional(),
      webapp: z.object({ uri: z.string(), targets: z.array(target) }).optional(),
    }),
    modes: z.array(integrationMode),
    resourceTypes: z.array(z.string()),
    integrationApi: z.string().nullable(),
    domain: z.string().nullable(),
    jwksUri: z.string().nullable(),
    tokenTtl: z.int().nullable(),
  })
  .meta({ id: 'Pairing' });
export type Pairing = z.infer<typeof pairingView>;

export function presentPairing(row: PairingRow): Pairing {
  return {
    name: row.name,
    protocols: row.protocols,
    modes: row.modes,
    resourceTypes: row.resource_types,
    integrationApi: row.integration_api,
    domain: row.domain,
    jwksUri: row.jwks_uri,
    tokenTtl: row.token_ttl,
  };
}
