import { z } from 'zod';
import { addressField, type OcmAddress } from './address.js';
import { boundedText, excerpt, expirationField, nameText, parseAs, providerIdField } from './fields.js';
import { RECEIVED_RESOURCE_TYPES, WEBAPP_TARGETS } from './own-discovery.js';
import type { Permission } from './permissions.js';
import { Problem } from './problem.js';
import {
  datatxEntry,
  MUST_EXCHANGE_TOKEN,
  MUST_USE_MFA,
  mfaAmongRights,
  optionsEntry,
  requirements,
  type ShareDetails,
  shareDetails,
  sharedSecret,
  sshEntry,
  unlessEmpty,
  webappEntry,
  webdavEntry,
} from './share-entries.js';
import { parseWebUrl } from './url.js';

export const shareType = z.enum(['user', 'group']);
export type ShareType = z.infer<typeof shareType>;

/** The ways in which a received share can be opened. None holds a secret. */
export interface ReceivedProtocols {
  /** Without a `uri`, the share is at the sender's WebDAV root itself, and the secret is the Basic user name. */
  readonly webdav?: { readonly uri?: string; readonly mustExchange: boolean };
  readonly webapp?: { readonly uri: string };
  readonly ssh?: { readonly uri: string };
}

/** A Share Creation Notification from a peer, whatever form it came in. */
export interface IncomingShare {
  readonly providerId: string;
  readonly shareWith: OcmAddress;
  readonly shareType: ShareType;
  readonly owner: OcmAddress;
  readonly sender: OcmAddress;
  readonly senderName: string | null;
  readonly name: string;
  readonly resourceType: string;
  readonly expiresAt: Date | null;
  /** Undefined if the sender did not say. */
  readonly permissions?: Permission[];
  readonly needsMfa: boolean;
  /** A share by SSH alone has none. */
  readonly secret?: string;
  /** Only where it differs from `secret`. */
  readonly webappSecret?: string;
  readonly protocols: ReceivedProtocols;
  readonly details: ShareDetails;
}

const notification = shareDetails.pick({ description: true, collectionId: true, encryption: true }).extend({
  collectionSize: shareDetails.shape.collectionSize.catch(undefined),
  shareWith: addressField,
  name: nameText,
  providerId: providerIdField,
  owner: addressField,
  sender: unlessEmpty(addressField),
  sharedBy: unlessEmpty(addressField).catch(undefined),
  ownerDisplayName: boundedText().nullish(),
  senderDisplayName: boundedText().nullish(),
  sharedByDisplayName: boundedText().nullish(),
  shareType: nameText,
  resourceType: nameText,
  expiration: expirationField.optional(),
  /** The secret to exchange, before it moved into the protocol entries. */
  code: sharedSecret,
  protocol: z.record(z.string(), z.unknown()),
});

/** The entries by protocol. The legacy `options` belong to the protocol that `name` gives, or to WebDAV if it gives none. */
function entriesOf({ name, options, ...entries }: Record<string, unknown>): Record<string, unknown> {
  // Go writes unset options as `{}`, and PHP as `[]`.
  const isEmpty = Object.keys(options ?? {}).length === 0;
  if (isEmpty) return entries;
  if (!name || name === 'webdav' || name === 'multi') return { ...entries, options };
  return typeof name === 'string' ? { [name]: options, ...entries } : entries;
}

/** Those of every entry, usable or not: a share must be refused for a requirement that we do not know. */
function requirementsOf(protocol: Record<string, unknown>): string[] {
  const withRequirements = z.object({ requirements: z.unknown() });
  const given = ['options', 'webdav', 'webapp', 'ssh'].flatMap(
    (name) => withRequirements.safeParse(protocol[name]).data?.requirements,
  );
  return requirements.parse(given.filter((name) => name && typeof name === 'string')) ?? [];
}

/** An entry that cannot be used is left out. The share is refused only if that leaves none, and then for the first fault. */
export function readShare(body: unknown): IncomingShare {
  const raw = parseAs(notification, body);
  const type = shareType.safeParse(raw.shareType).data;
  if (!type) throw unsupported('share type', raw.shareType);
  if (!RECEIVED_RESOURCE_TYPES.includes(raw.resourceType)) throw unsupported('resource type', raw.resourceType);
  const entries = entriesOf(raw.protocol);
  const demands = requirementsOf(raw.protocol);
  const unmet = demands.find((name) => name !== MUST_EXCHANGE_TOKEN && name !== MUST_USE_MFA);
  if (unmet !== undefined) throw unsupported('requirement', unmet);

  const faults: Problem[] = [];
  const usable = <T>(read: () => T): T | undefined => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      faults.push(error);
      return undefined;
    }
  };
  const webdav = usable(() => readWebdav(entries, usable, raw.code));
  const webapp = usable(() => readWebapp(entries, webdav?.secret));
  const ssh = usable(() => readEntry(entries, 'ssh', sshEntry));
  if (!webdav && !webapp && !ssh) {
    if (faults[0]) throw faults[0];
    const offered = Object.entries(entries).some(([name, entry]) => entry && name !== 'options');
    if (offered) throw new Problem('unsupported', 'this server can use none of the protocols that the share offers');
    throw new Problem('invalid_request', 'protocol: offers nothing');
  }
  const secret = webdav?.secret ?? webapp?.secret;
  const { description, collectionId, collectionSize, encryption, owner } = raw;
  const { accessTypes, size } = webdav ?? ssh ?? {};
  return {
    providerId: raw.providerId,
    shareWith: raw.shareWith,
    shareType: type,
    owner,
    sender: raw.sender ?? (raw.sharedBy?.server === owner.server ? raw.sharedBy : owner),
    senderName: raw.senderDisplayName || raw.sharedByDisplayName || raw.ownerDisplayName || null,
    name: raw.name,
    resourceType: raw.resourceType,
    expiresAt: raw.expiration ?? null,
    permissions: webdav?.permissions ?? webapp?.permissions ?? ssh?.permissions,
    needsMfa: demands.includes(MUST_USE_MFA) || mfaAmongRights.safeParse(body).success,
    secret,
    webappSecret: webapp?.secret === secret ? undefined : webapp?.secret,
    protocols: { webdav: webdav?.entry, webapp: webapp?.entry, ssh: ssh && { uri: ssh.uri } },
    details: {
      description,
      collectionId,
      collectionSize: (collectionId && collectionSize) || undefined,
      encryption,
      accessTypes,
      size,
      apps: webapp?.apps,
      appIconHint: webapp?.appIconHint,
    },
  };
}

/** Nothing if the share has no such entry. Throws if it is malformed, naming the field by its whole path. */
function readEntry<T>(entries: Record<string, unknown>, name: string, schema: z.ZodType<T>): T | undefined {
  const withPath = z.object({ protocol: z.object({ [name]: unlessEmpty(schema) }) });
  return parseAs(withPath, { protocol: entries }).protocol[name];
}

function readWebdav(entries: Record<string, unknown>, usable: <T>(read: () => T) => T | undefined, code?: string) {
  const webdav = usable(() => readEntry(entries, 'webdav', webdavEntry));
  const options = usable(() => readEntry(entries, 'options', optionsEntry));
  const datatx = usable(() => readEntry(entries, 'datatx', datatxEntry));
  const sharedSecret = webdav?.sharedSecret ?? options?.sharedSecret ?? datatx?.sharedSecret;
  if (!webdav && !datatx && !sharedSecret) return undefined;
  const secret = sharedSecret ?? code;
  if (!secret) throw new Problem('invalid_request', 'protocol.webdav.sharedSecret: is missing');
  const uri = webdav?.uri ?? webdav?.url ?? webdav?.URI ?? datatx?.srcUri;
  if (uri !== undefined && URL.canParse(uri) && !parseWebUrl(uri)) {
    throw new Problem(
      'invalid_request',
      'protocol.webdav.uri: must be a path, or an http or https URL without credentials',
    );
  }
  const mustExchange =
    !sharedSecret || [webdav, options].some((entry) => entry?.requirements?.includes(MUST_EXCHANGE_TOKEN));
  return {
    secret,
    entry: { uri, mustExchange },
    permissions: webdav?.permissions ?? options?.permissions,
    accessTypes: datatx ? [...(webdav ? ['remote'] : []), 'datatx'] : webdav?.accessTypes,
    size: (datatx ?? webdav)?.size,
  };
}

/** How a web app's rights were given before it had `permissions`. */
const VIEW_MODES = new Map<string, Permission[]>([
  ['view', ['view']],
  ['read', ['read']],
  ['write', ['read', 'write']],
]);

function readWebapp(entries: Record<string, unknown>, otherSecret?: string) {
  const webapp = readEntry(entries, 'webapp', webappEntry);
  const uri = parseWebUrl((webapp?.uri ?? webapp?.uriTemplate ?? '').replace(/\{.*?\}/g, ''))?.href;
  const secret = webapp?.sharedSecret ?? otherSecret;
  const canShow = webapp?.targets?.some((target) => WEBAPP_TARGETS.includes(target)) ?? true;
  if (!webapp || !uri || !secret || !canShow) return undefined;
  const { permissions = VIEW_MODES.get(webapp.viewMode ?? ''), apps, appIconHint } = webapp;
  return { secret, entry: { uri }, permissions, apps, appIconHint };
}

function unsupported(what: string, value: string): Problem {
  return new Problem('unsupported', `the ${what} "${excerpt(value)}" is not supported here`);
}
