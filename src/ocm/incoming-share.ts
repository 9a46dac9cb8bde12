import { z } from 'zod';
import { addressField, type OcmAddress } from './address.js';
import { type Discovery, RECEIVED_RESOURCE_TYPES, supportFor } from './discovery.js';
import {
  boundedText,
  credentialText,
  excerpt,
  expirationField,
  grantedPermissions,
  idText,
  nameText,
  type Permission,
  parseAs,
  providerIdField,
} from './fields.js';
import { Problem } from './problem.js';
import { joinUrl, parseWebUrl } from './url.js';

export const MUST_EXCHANGE_TOKEN = 'must-exchange-token';

/** What the sender said about a share that we keep and show, but do not act on. */
export const shareDetails = z.object({
  description: boundedText(8192).nullish(),
  collectionId: boundedText().nullish(),
  collectionSize: z.int().min(0).nullish(),
  encryption: z.record(z.string(), z.unknown()).nullish(),
  accessTypes: z.array(boundedText(64)).max(8).nullish(),
  size: z.int().min(0).nullish(),
});
export type ShareDetails = z.output<typeof shareDetails>;

/** A Share Creation Notification from a peer, whatever form it came in. */
export interface IncomingShare {
  readonly providerId: string;
  readonly shareWith: OcmAddress;
  readonly owner: OcmAddress;
  readonly sender: OcmAddress;
  readonly senderName: string | null;
  readonly name: string;
  readonly resourceType: string;
  readonly expiresAt: Date | null;
  readonly permissions: Permission[];
  readonly secret: string;
  readonly webdav: WebdavAccess;
  readonly details: ShareDetails;
}

export interface WebdavAccess {
  readonly uri: string;
  readonly mustExchange: boolean;
}

const webdavEntry = shareDetails.pick({ accessTypes: true, size: true }).extend({
  uri: idText(2048),
  sharedSecret: credentialText,
  permissions: grantedPermissions.nullish(),
  requirements: z.array(z.string()).nullish(),
});

const notification = shareDetails.omit({ accessTypes: true, size: true }).extend({
  shareWith: addressField,
  name: nameText,
  providerId: providerIdField,
  owner: addressField,
  sender: addressField,
  ownerDisplayName: boundedText().nullish(),
  senderDisplayName: boundedText().nullish(),
  shareType: nameText,
  resourceType: nameText,
  expiration: expirationField.optional(),
  protocol: z.looseObject({ name: z.string().optional(), webdav: webdavEntry.optional() }),
});

export function readShare(body: unknown): IncomingShare {
  const raw = parseAs(notification, body);
  const { webdav } = raw.protocol;
  if (raw.shareType !== 'user') throw unsupported('share type', raw.shareType);
  if (!RECEIVED_RESOURCE_TYPES.includes(raw.resourceType)) throw unsupported('resource type', raw.resourceType);
  if (!webdav) {
    const offered = Object.keys(raw.protocol).filter((key) => key !== 'name');
    if (offered.length === 0) throw new Problem('invalid_request', 'protocol: offers nothing');
    throw new Problem('unsupported', 'this server takes only shares with a protocol.webdav entry');
  }
  const requirements = webdav.requirements ?? [];
  const unmet = requirements.find((requirement) => requirement !== MUST_EXCHANGE_TOKEN);
  if (unmet !== undefined) throw unsupported('requirement', unmet);
  const { description, collectionId, collectionSize, encryption } = raw;
  return {
    providerId: raw.providerId,
    shareWith: raw.shareWith,
    owner: raw.owner,
    sender: raw.sender,
    senderName: raw.senderDisplayName || raw.ownerDisplayName || null,
    name: raw.name,
    resourceType: raw.resourceType,
    expiresAt: raw.expiration ?? null,
    permissions: webdav.permissions ?? ['read'],
    secret: webdav.sharedSecret,
    webdav: { uri: webdav.uri, mustExchange: requirements.length > 0 },
    details: {
      description,
      collectionId,
      collectionSize,
      encryption,
      accessTypes: webdav.accessTypes,
      size: webdav.size,
    },
  };
}

function unsupported(what: string, value: string): Problem {
  return new Problem('unsupported', `the ${what} "${excerpt(value)}" is not supported here`);
}

/** Where a received share is: its `uri` if absolute, else that under the sender's WebDAV root. */
export function webdavUrl(uri: string, resourceType: string, sender: Discovery): URL | undefined {
  if (URL.canParse(uri)) return parseWebUrl(uri);
  const root = supportFor(sender, resourceType)?.webdavRoot ?? supportFor(sender, 'file')?.webdavRoot;
  if (root === undefined) return undefined;
  const includesRoot = uri.startsWith(joinUrl(new URL(root).pathname, ''));
  return includesRoot ? parseWebUrl(uri, root) : parseWebUrl(joinUrl(root, uri));
}
