import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { LONGEST_TOKEN_SECONDS } from '../keys/index.js';
import {
  baseUrlField,
  idText,
  integrationMode,
  parseServer,
  parseWebUrl,
  serverField,
  textAs,
  urlField,
} from '../ocm/index.js';

export type PairingRow = Selectable<Tables['pairings']>;

const unique = <T>(list: T[]) => [...new Set(list)];
const target = z.enum(['blank', 'iframe']);

const sshHostField = textAs((text) => {
  const server = parseServer(text.replace(/^(ssh|sftp):\/\//, ''));
  return server?.includes('/') ? undefined : server?.toString();
}, 'must be a host and port, such as files.example.org:2222');

const originField = textAs((text) => {
  const url = parseWebUrl(text);
  return url && url.href === `${url.origin}/` ? url.origin : undefined;
}, 'must be an origin without a path, such as https://node2.example.org');

const protocols = z
  .strictObject({
    webdav: z
      .strictObject({
        uri: baseUrlField.describe('Where the Protocol Server serves WebDAV; a share is at <uri>/<providerId>'),
        relay: z.boolean().default(true).describe('Serve it under /dav/ on our own origin, which most peers need'),
      })
      .optional(),
    webapp: z.strictObject({ uri: urlField, targets: z.array(target).min(1).default(['blank']) }).optional(),
    ssh: z.strictObject({ uri: sshHostField.describe('host:port; a share is at <providerId>@host:port/') }).optional(),
  })
  .default({});

const tokenServer = z.strictObject({
  uri: baseUrlField.transform((href) => href.replace(/\/+$/, '')).describe('Its public URL'),
  direct: z.boolean().default(false).describe('Advertise its token endpoint, instead of forwarding from ours'),
});

export const pairingInput = z
  .strictObject({
    protocols,
    modes: z.array(integrationMode).min(1, 'must name at least one mode').transform(unique),
    resourceTypes: z.array(idText(64)).min(1).max(16).default(['file', 'folder']).transform(unique),
    integrationApi: baseUrlField.nullish().describe('Needed for provisioned mode'),
    domain: serverField.nullish().describe("The Protocol Server's host[:port]; needed for introspected mode"),
    jwksUri: urlField.nullish().describe('Its key set; by default /.well-known/jwks.json on its domain'),
    tokenTtl: z
      .int()
      .min(1)
      .max(LONGEST_TOKEN_SECONDS)
      .nullish()
      .describe('Seconds; by default 3600, or 300 if self-contained'),
    reprovisionSeconds: z
      .int()
      .min(1)
      .max(365 * 86_400)
      .nullish()
      .describe('How often live shares are provisioned again; by default every 12 hours for a web app, else never'),
    revokePath: z
      .string()
      .regex(/^\/?[\w-]{1,64}$/, 'must be one word, such as close')
      .default('revoke')
      .describe('The revocation route under integrationApi'),
    selfService: z
      .boolean()
      .default(false)
      .describe(
        "Users may share through it on the pages. Only for storage that confines a resource to its owner's files",
      ),
    trustedOrigins: z
      .array(originField)
      .max(64)
      .default([])
      .transform(unique)
      .describe('Origins besides its own, private ones too, at which its provisioning answers may put a relayed share'),
    tokenServer: tokenServer
      .nullish()
      .describe('Makes it the Token Server of all new shares; it then has no protocols'),
  })
  .refine(({ protocols, tokenServer }) => Object.values(protocols).some(Boolean) !== Boolean(tokenServer), {
    path: ['protocols'],
    message: 'must hold webdav, webapp or ssh, unless this is a tokenServer, which has none',
  })
  .refine(({ protocols, tokenServer, modes }) => !(protocols.ssh || tokenServer) || modes.includes('provisioned'), {
    path: ['modes'],
    message: 'must include provisioned for ssh and for a tokenServer',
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
      ssh: z.object({ uri: z.string() }).optional(),
    }),
    modes: z.array(integrationMode),
    resourceTypes: z.array(z.string()),
    integrationApi: z.string().nullable(),
    domain: z.string().nullable(),
    jwksUri: z.string().nullable(),
    tokenTtl: z.int().nullable(),
    reprovisionSeconds: z.int().nullable(),
    revokePath: z.string(),
    selfService: z.boolean(),
    trustedOrigins: z.array(z.string()),
    tokenServer: z.object({ uri: z.string(), direct: z.boolean() }).nullable(),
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
    reprovisionSeconds: row.reprovision_seconds,
    revokePath: row.revoke_path,
    selfService: row.self_service,
    trustedOrigins: row.trusted_origins,
    tokenServer: row.token_server,
  };
}

/** Whether the operator has vouched for an origin. The relay reaches any other only through the SSRF guard. */
export function isTrustedOrigin(
  pairing: Pick<PairingRow, 'protocols' | 'integration_api' | 'trusted_origins'>,
  { origin }: URL,
): boolean {
  const given = [
    pairing.protocols.webdav?.uri,
    pairing.protocols.webapp?.uri,
    pairing.integration_api,
    ...pairing.trusted_origins,
  ];
  return given.some((url) => url && new URL(url).origin === origin);
}
