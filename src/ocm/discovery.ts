import { z } from 'zod';
import { type DialectName, detectDialect, hasUnlistedFolders } from './dialect.js';
import { boundedText, knownEntries, parseAs } from './fields.js';
import { Problem } from './problem.js';
import { parseWebUrl } from './url.js';

export const DISCOVERY_PATHS = ['/.well-known/ocm', '/ocm-provider', '/ocm-provider/'] as const;
export const JWKS_PATH = '/.well-known/jwks.json';

/** What a peer does with one resource type. */
export interface ResourceSupport {
  readonly name: string;
  readonly shareTypes: readonly string[];
  /** The absolute URL under which it serves WebDAV. */
  readonly webdavRoot?: string;
  readonly wantsRelativeUri: boolean;
  readonly webappTargets: readonly string[];
  readonly receivesSsh: boolean;
}

/** A peer's discovery document, reduced to what we act on. All URLs are absolute. */
export interface Discovery {
  readonly endPoint: string;
  readonly dialect: DialectName;
  readonly provider: string;
  /** In their newest names, as are the criteria. */
  readonly capabilities: readonly string[];
  readonly criteria: readonly string[];
  /** It takes shares whose secret must be exchanged for tokens. */
  readonly codeFlow: boolean;
  /**
   * Its token exchange fails on a discovery document with objects in `protocols`. That is Reva 3.9.0 to 3.10.1, which
   * gained `webdav-receive` together with the ability to read them.
   */
  readonly needsStringsOnly: boolean;
  readonly tokenEndPoint?: string;
  /** Where it lists its federations, in the form of a Directory Service. */
  readonly directoryEndPoint?: string;
  readonly inviteAcceptDialog?: string;
  readonly jwksUri?: string;
  /** The key of its draft-cavage signatures. */
  readonly publicKey?: { readonly pem: string };
  /** It says that it signs, in any way. */
  readonly claimsKeys: boolean;
  readonly resources: readonly ResourceSupport[];
}

const NEWER_NAMES = new Map([
  ['invite-accepted', 'invites'],
  ['mfa-capable', 'enforce-mfa'],
  ['http-request-signatures', 'must-use-http-sig'],
  ['token-exchange', 'must-exchange-token'],
  ['invite', 'must-invite'],
]);

const word = boundedText(64);
const featureName = word.transform((text) => {
  const name = text.toLowerCase().replace(/^\/+/, '');
  return NEWER_NAMES.get(name) ?? name;
});
const optionalString = z.string().min(1).optional().catch(undefined);
const label = boundedText(256).catch('');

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
      'ssh-receive': z.object({}).optional().catch(undefined),
    })
    .catch({}),
});
// Seafile gives one entry in place of the list.
const resourceTypes = z.preprocess((value) => [value].flat(), knownEntries(resourceType, 16));

const pem = boundedText(8192).min(1);
const publicKey = z.union([
  pem.transform((text) => ({ pem: text })),
  z.object({ publicKeyPem: pem }).transform((key) => ({ pem: key.publicKeyPem })),
]);

/** One that we cannot read is a claim to sign all the same. */
const claimsPublicKey = z.object({
  publicKey: z.union([
    z.string().min(1),
    z.record(z.string(), z.unknown()).refine((key) => Object.values(key).some(Boolean)),
  ]),
});

const document = z.object({
  endPoint: z.string().min(1),
  apiVersion: label,
  provider: label,
  tokenEndPoint: optionalString,
  directoryEndPoint: optionalString,
  inviteAcceptDialog: optionalString,
  jwksUri: optionalString,
  publicKey: publicKey.optional().catch(undefined),
  capabilities: knownEntries(featureName, 64),
  criteria: knownEntries(featureName, 16),
  resourceTypes: resourceTypes.default([]),
  // Where ownCloud 10 has its resource types.
  shareTypes: resourceTypes.default([]),
});

/** Reads the document that was fetched from `source`, in any known shape. What is unknown is skipped. */
export function readDiscovery(body: unknown, source: string): Discovery {
  if (z.object({ enabled: z.literal(false) }).safeParse(body).success) {
    throw new Problem('refused', 'it has OCM switched off');
  }
  const raw = parseAs(document, body);
  const { capabilities, criteria, provider } = raw;
  const endPoint = parseWebUrl(raw.endPoint, source)?.href;
  if (!endPoint) throw new Problem('invalid_request', 'endPoint: must be an http or https URL');
  const resolve = (reference?: string, base = endPoint) => (reference ? parseWebUrl(reference, base)?.href : undefined);
  const listed = [...raw.resourceTypes, ...raw.shareTypes];
  const codeFlow = capabilities.includes('exchange-token') || criteria.includes('must-exchange-token');
  const marks = {
    ...raw,
    capabilities: raw.jwksUri ? [...capabilities, 'http-sig'] : capabilities,
    webdav: listed.find(({ protocols }) => protocols.webdav)?.protocols.webdav ?? '',
    hasPublicKey: raw.publicKey !== undefined,
    listsFolders: listed.some(({ name }) => name === 'folder'),
  };
  const file = listed.find(({ name }) => name === 'file');
  if (file && hasUnlistedFolders(marks)) listed.push({ ...file, name: 'folder' });
  return {
    endPoint,
    dialect: detectDialect(marks),
    provider,
    capabilities,
    criteria,
    codeFlow,
    needsStringsOnly:
      codeFlow && hasUnlistedFolders(marks) && !listed.some(({ protocols }) => protocols['webdav-receive']),
    directoryEndPoint: resolve(raw.directoryEndPoint),
    tokenEndPoint: codeFlow ? resolve(raw.tokenEndPoint) : undefined,
    inviteAcceptDialog: resolve(raw.inviteAcceptDialog),
    jwksUri: resolve(raw.jwksUri),
    publicKey: raw.publicKey,
    claimsKeys: Boolean(raw.jwksUri) || claimsPublicKey.safeParse(body).success || capabilities.includes('http-sig'),
    resources: listed.map(({ name, shareTypes, protocols }) => ({
      name,
      shareTypes,
      webdavRoot: resolve(protocols.webdav, new URL(endPoint).origin),
      wantsRelativeUri: protocols['webdav-receive']?.uri === 'relative',
      webappTargets: protocols['webapp-receive']?.targets ?? [],
      receivesSsh: protocols['ssh-receive'] !== undefined,
    })),
  };
}

const ASSUMED = { name: 'file', shareTypes: ['user'], wantsRelativeUri: false, webappTargets: [], receivesSsh: false };

/** The entry under which a peer knows a resource type. One that lists only `file` means folders too. */
export function supportFor(discovery: Discovery, resourceType: string): ResourceSupport | undefined {
  const named = (name: string) => discovery.resources.find((resource) => resource.name === name);
  if (resourceType !== 'file' && resourceType !== 'folder') return named(resourceType);
  return named(resourceType) ?? named('file') ?? ASSUMED;
}

/** Whether our shares to this peer use the Code Flow. `stringsOnly` says that our discovery has no objects in `protocols`. */
export function usesCodeFlow({ codeFlow, needsStringsOnly, criteria }: Discovery, stringsOnly: boolean): boolean {
  return codeFlow && (stringsOnly || !needsStringsOnly || criteria.includes('must-exchange-token'));
}
