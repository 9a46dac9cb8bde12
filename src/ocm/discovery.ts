import { z } from 'zod';
import type { Site } from './address.js';
import { boundedText, parseAs } from './fields.js';
import { Problem } from './problem.js';
import { parseWebUrl } from './url.js';

export const DISCOVERY_PATHS = ['/.well-known/ocm', '/ocm-provider'] as const;
export const JWKS_PATH = '/.well-known/jwks.json';
export const RELAY_PATH = '/dav/';

/** What a peer does with one resource type. */
export interface ResourceSupport {
  readonly name: string;
  readonly shareTypes: readonly string[];
  /** The absolute URL under which it serves WebDAV. */
  readonly webdavRoot?: string;
  readonly wantsRelativeUri: boolean;
  readonly webappTargets: readonly string[];
}

/** A peer's discovery document, reduced to what we act on. All URLs are absolute. */
export interface Discovery {
  readonly endPoint: string;
  /** It takes shares whose secret must be exchanged for tokens. */
  readonly codeFlow: boolean;
  readonly tokenEndPoint?: string;
  readonly jwksUri?: string;
  /** It says that it signs, in any way. */
  readonly claimsKeys: boolean;
  readonly resources: readonly ResourceSupport[];
}

/** A list that keeps the entries we understand and skips the rest. */
function knownEntries<S extends z.ZodType>(entry: S, most: number) {
  return z
    .array(z.unknown())
    .catch([])
    .transform((list) => list.slice(0, most).flatMap((item) => entry.safeParse(item).data ?? []));
}

const word = boundedText(64);
const optionalString = z.string().min(1).optional().catch(undefined);

const resourceType = z.object({
  name: word,
  shareTypes: knownEntries(word, 8),
  protocols: z
    .object({
      webdav: optionalString,
      'webdav-receive': z.object({ uri: z.string() }).optional().catch(undefined),
      'webapp-receive': z
        .object({ targets: knownEntries(word, 8) })
        .optional()
        .catch(undefined),
    })
    .catch({}),
});

const document = z.object({
  enabled: z.boolean().optional(),
  endPoint: z.string().min(1),
  tokenEndPoint: optionalString,
  jwksUri: optionalString,
  publicKey: z.unknown().optional(),
  capabilities: knownEntries(word, 64),
  resourceTypes: knownEntries(resourceType, 16),
});

/** Reads the document that was fetched from `source`. Decides by capabilities, never by version. */
export function readDiscovery(body: unknown, source: string): Discovery {
  if (z.object({ enabled: z.literal(false) }).safeParse(body).success) {
    throw new Problem('refused', 'it has OCM switched off');
  }
  const raw = parseAs(document, body);
  const endPoint = parseWebUrl(raw.endPoint, source)?.href;
  if (!endPoint) throw new Problem('invalid_request', 'endPoint: must be an http or https URL');
  const resolve = (reference?: string) => (reference ? parseWebUrl(reference, endPoint)?.href : undefined);
  const codeFlow = raw.capabilities.includes('exchange-token');
  return {
    endPoint,
    codeFlow,
    tokenEndPoint: codeFlow ? resolve(raw.tokenEndPoint) : undefined,
    jwksUri: resolve(raw.jwksUri),
    claimsKeys: Boolean(raw.jwksUri || raw.publicKey) || raw.capabilities.includes('http-sig'),
    resources: raw.resourceTypes.map(({ name, shareTypes, protocols }) => ({
      name,
      shareTypes,
      webdavRoot: resolve(protocols.webdav),
      wantsRelativeUri: protocols['webdav-receive']?.uri === 'relative',
      webappTargets: protocols['webapp-receive']?.targets ?? [],
    })),
  };
}

/** The entry under which a peer knows a resource type. One that lists only `file` means folders too. */
export function supportFor(discovery: Discovery, resourceType: string): ResourceSupport | undefined {
  const named = (name: string) => discovery.resources.find((resource) => resource.name === name);
  if (resourceType !== 'file' && resourceType !== 'folder') return named(resourceType);
  const assumed = { name: 'file', shareTypes: ['user'], wantsRelativeUri: false, webappTargets: [] };
  return named(resourceType) ?? named('file') ?? assumed;
}

export const RECEIVED_RESOURCE_TYPES: readonly string[] = ['file', 'folder'];

/** The `protocols` that we send, by resource type. */
export type Offers = ReadonlyMap<string, { webdav?: string; webapp?: object }>;

export function writeDiscovery(site: Site, offers: Offers, criteria: readonly string[]) {
  const names = new Set([...RECEIVED_RESOURCE_TYPES, ...offers.keys()]);
  return {
    enabled: true,
    apiVersion: '1.5.0',
    endPoint: `${site.origin}/ocm`,
    provider: 'ocm-frontdoor',
    resourceTypes: [...names].map((name) => ({
      name,
      shareTypes: ['user'],
      protocols: {
        ...offers.get(name),
        // We read both forms. Asked for "absolute", opencloudmesh-go builds the URI from our discovery, not its own.
        ...(RECEIVED_RESOURCE_TYPES.includes(name) && { 'webdav-receive': { uri: 'relative' } }),
      },
    })),
    capabilities: ['exchange-token', 'http-sig', 'invites', 'notifications', 'protocol-object'],
    criteria,
    tokenEndPoint: `${site.origin}/ocm/token`,
    jwksUri: `${site.origin}${JWKS_PATH}`,
  };
}
