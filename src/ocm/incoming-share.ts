import { z } from 'zod';
import { addressField, type OcmAddress } from './address.js';
import {
  boundedText,
  credentialText,
  excerpt,
  expirationField,
  grantedPermissions,
  idText,
  knownEntries,
  nameText,
  type Permission,
  parseAs,
  providerIdField,
} from './fields.js';
import { RECEIVED_RESOURCE_TYPES, WEBAPP_TARGETS } from './own-discovery.js';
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

const protocol = z.looseObject({
  options: z.preprocess(
    (value) => (Array.isArray(value) ? undefined : value),
    unlessEmpty(z.object({ sharedSecret, requirements, permissions: loosePermissions })),
  ),
  webdav: unlessEmpty(
    transfer.extend({
      uri,
      url: uri,
      URI: uri,
      sharedSecret,
      requirements,
      permissions: unlessEmpty(grantedPermissions),
    }),
  ),
  datatx: unlessEmpty(transfer.extend({ srcUri: idText(2048), sharedSecret })),
  webapp: unlessEmpty(
    z.object({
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
    }),
  ),
  ssh: unlessEmpty(transfer.extend({ uri: sshUriField, requirements, permissions: unlessEmpty(grantedPermissions) })),
});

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
    protocol,
  });
type Notification = z.output<typeof notification>;

export function readShare(body: unknown): IncomingShare {
  const raw = parseAs(notification, body);
  const { options, webdav: dav, datatx, webapp: app, ssh } = raw.protocol;
  const type = shareType.safeParse(raw.shareType).data;
  if (!type) throw unsupported('share type', raw.shareType);
  if (!RECEIVED_RESOURCE_TYPES.includes(raw.resourceType)) throw unsupported('resource type', raw.resourceType);
  const demands = [options, dav, app, ssh].flatMap((entry) => entry?.requirements ?? []);
  const unmet = demands.find((name) => name !== MUST_EXCHANGE_TOKEN && name !== MUST_USE_MFA);
  if (unmet !== undefined) throw unsupported('requirement', unmet);

  const webdav = readWebdav(raw);
  const webapp = readWebapp(raw, webdav?.secret);
  if (!webdav && !webapp && !ssh) {
    const offered = Object.entries(raw.protocol).some(([key, value]) => value && key !== 'name' && key !== 'options');
    if (offered) throw new Problem('unsupported', 'this server can use none of the protocols that the share offers');
    throw new Problem('invalid_request', 'protocol: offers nothing');
  }
  const secret = webdav?.secret ?? webapp?.secret;
  const { description, collectionId, collectionSize, encryption, owner } = raw;
  const accessTypes = datatx ? [...(dav ? ['remote'] : []), 'datatx'] : (dav ?? ssh)?.accessTypes;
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
    permissions: dav?.permissions ?? options?.permissions ?? webapp?.permissions ?? ssh?.permissions,
    needsMfa: demands.includes(MUST_USE_MFA) || mfaAmongRights.safeParse(body).success,
    secret,
    webappSecret: webapp?.secret === secret ? undefined : webapp?.secret,
    protocols: { webdav: webdav?.entry, webapp: webapp?.entry, ssh: ssh && { uri: ssh.uri } },
    details: {
      description,
      collectionId,
      collectionSize,
      encryption,
      accessTypes,
      size: (datatx ?? dav ?? ssh)?.size,
      apps: app?.apps,
      appIconHint: app?.appIconHint,
    },
  };
}

function readWebdav({ protocol: { options, webdav, datatx }, code }: Notification) {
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
  return { secret, entry: { uri, mustExchange } };
}

/** How a web app's rights were given before it had `permissions`. */
const VIEW_MODES = new Map<string, Permission[]>([
  ['view', ['view']],
  ['read', ['read']],
  ['write', ['read', 'write']],
]);

/** An entry that we could not open is left out, and the share stands on its others. */
function readWebapp({ protocol: { webapp } }: Notification, otherSecret?: string) {
  const uri = parseWebUrl((webapp?.uri ?? webapp?.uriTemplate ?? '').replace(/\{.*?\}/g, ''))?.href;
  const secret = webapp?.sharedSecret ?? otherSecret;
  const canShow = webapp?.targets?.some((target) => WEBAPP_TARGETS.includes(target)) ?? true;
  if (!webapp || !uri || !secret || !canShow) return undefined;
  return { secret, entry: { uri }, permissions: webapp.permissions ?? VIEW_MODES.get(webapp.viewMode ?? '') };
}

function unsupported(what: string, value: string): Problem {
  return new Problem('unsupported', `the ${what} "${excerpt(value)}" is not supported here`);
}
