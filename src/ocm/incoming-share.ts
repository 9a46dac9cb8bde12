import { z } from 'zod';
import { addressField, type OcmAddress } from './address.js';
import {
  boundedText,
  credentialText,
  excerpt,
  expirationField,
  idText,
  knownEntries,
  nameText,
  parseAs,
  providerIdField,
} from './fields.js';
import { RECEIVED_RESOURCE_TYPES, WEBAPP_TARGETS } from './own-discovery.js';
import { grantedPermissions, type Permission } from './permissions.js';
import { Problem } from './problem.js';
import { sshUriField } from './ssh.js';
import { parseWebUrl } from './url.js';

export const MUST_EXCHANGE_TOKEN = 'must-exchange-token';
export const MUST_USE_MFA = 'must-use-mfa';

export const shareType = z.enum(['user', 'group']);
export type ShareType = z.infer<typeof shareType>;

/** What the sender said about a share that we keep and show, but do not act on. */
export const shareDetails = z.object({
  description: boundedText(8192).nullish(),
  collectionId: boundedText().nullish(),
  collectionSize: z.int().min(0).nullish(),
  encryption: z.record(z.string(), z.unknown()).nullish(),
  accessTypes: z.array(boundedText(64)).max(8).nullish(),
  size: z.int().min(0).nullish(),
  apps: z.array(z.object({ name: z.string(), mediaTypes: z.array(z.string()) })).nullish(),
  appIconHint: boundedText(255).nullish(),
});
export type ShareDetails = z.output<typeof shareDetails>;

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

/** Go servers write what is unset as an empty string or null. */
function unlessEmpty<S extends z.ZodType>(schema: S) {
  return z.preprocess((value) => (value === '' || value === null ? undefined : value), schema.optional());
}

const OLDER_REQUIREMENTS = new Map([
  ['mfa-enforced', MUST_USE_MFA],
  ['use-code', MUST_EXCHANGE_TOKEN],
]);
const requirements = unlessEmpty(z.array(z.string().transform((name) => OLDER_REQUIREMENTS.get(name) ?? name)));
const uri = unlessEmpty(idText(2048));
const sharedSecret = unlessEmpty(credentialText);
const transfer = shareDetails.pick({ accessTypes: true, size: true });

/** In `options`, rights come as a word, a list, or a constant that says nothing. */
const loosePermissions = z
  .union([
    z.array(z.string()),
    z
      .string()
      .regex(/^[a-z, -]*$/)
      .transform((text) => text.split(/\W+/)),
  ])
  .pipe(grantedPermissions)
  .transform((rights) => (rights.length > 0 ? grantedPermissions.parse(['read', ...rights]) : undefined))
  .optional()
  .catch(undefined);

/** OCM 1.1 had the demand for a second factor among the rights, where it would be dropped as unknown. */
const mfaAmongRights = z.object({
  protocol: z.object({
    webdav: z.object({ permissions: z.array(z.unknown()).refine((rights) => rights.includes('mfa-enforced')) }),
  }),
});

const webdavEntry = transfer.extend({
  uri,
  url: uri,
  URI: uri,
  sharedSecret,
  permissions: unlessEmpty(grantedPermissions),
  requirements,
});
const optionsEntry = z.object({ sharedSecret, requirements, permissions: loosePermissions });
const datatxEntry = transfer.extend({ srcUri: idText(2048), sharedSecret });
const webappEntry = z.object({
  uri,
  uriTemplate: uri,
  sharedSecret,
  requirements,
  targets: unlessEmpty(z.array(z.string())),
  permissions: unlessEmpty(grantedPermissions),
  viewMode: unlessEmpty(z.string()),
  apps: knownEntries(
    z.object({ name: boundedText(255), mediaTypes: knownEntries(boundedText(255), 64) }),
    16,
  ).optional(),
  appIconHint: shareDetails.shape.appIconHint,
});
const sshEntry = transfer.extend({ uri: sshUriField, requirements, permissions: unlessEmpty(grantedPermissions) });

const notification = shareDetails
  .pick({ description: true, collectionId: true, collectionSize: true, encryption: true })
  .extend({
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
  return !name || name === 'webdav' || name === 'multi'
    ? { ...entries, options }
    : { [String(name)]: options, ...entries };
}

/** Those of every entry, usable or not: a share must be refused for a requirement that we do not know. */
function requirementsOf(entries: Record<string, unknown>): string[] {
  const withRequirements = z.object({ requirements });
  return ['options', 'webdav', 'webapp', 'ssh'].flatMap(
    (name) => withRequirements.safeParse(entries[name]).data?.requirements ?? [],
  );
}

/** An entry that cannot be used is left out. The share is refused only if that leaves none, and then for the first fault. */
export function readShare(body: unknown): IncomingShare {
  const raw = parseAs(notification, body);
  const type = shareType.safeParse(raw.shareType).data;
  if (!type) throw unsupported('share type', raw.shareType);
  if (!RECEIVED_RESOURCE_TYPES.includes(raw.resourceType)) throw unsupported('resource type', raw.resourceType);
  const entries = entriesOf(raw.protocol);
  const demands = requirementsOf(entries);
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
  const webdav = usable(() => readWebdav(entries, raw.code));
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

function readWebdav(entries: Record<string, unknown>, code?: string) {
  const webdav = readEntry(entries, 'webdav', webdavEntry);
  const options = readEntry(entries, 'options', optionsEntry);
  const datatx = readEntry(entries, 'datatx', webdav ? datatxEntry.optional().catch(undefined) : datatxEntry);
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
