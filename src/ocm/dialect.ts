import { z } from 'zod';

/** How a peer departs from the newest draft. Nothing outside the wire model asks which product it is. */
export interface Dialect {
  /** `options` is the form of OCM 1.0: a secret alone, for the bare WebDAV root. */
  readonly shareForm: 'multi' | 'options';
  /** The signature that it verifies. With `advertised`, that is draft-cavage unless its discovery says `http-sig`. */
  readonly signature: 'rfc9421' | 'cavage' | 'advertised';
  /** Its `/invite-accepted` cannot find the signer of an RFC 9421 request, and refuses an empty `email`. */
  readonly oldInvites: boolean;
  /** It takes the secret of its own shares as the Basic user name, not as a Bearer token. */
  readonly basicAuth: boolean;
  /** Its `file` may be a folder, so we look. */
  readonly looseTypes: boolean;
  /** It stores a share's name as a file name, and display names in 64 characters. */
  readonly narrowNames: boolean;
  /** How many characters of a share's name it can store. */
  readonly longestName: number;
  /** It finds the host in `shareWith` by the scheme. */
  readonly schemeInAddress: boolean;
  /** Unless it has a key, it may be Nextcloud before 29.0.4, which cannot mount a share whose `owner` has no scheme. */
  readonly schemeInOwner: boolean;
  /**
   * It counts a notification that it answers with 403 as a brute-force attempt, and blocks our address after ten. Every
   * notification about a group share that it sent gets that answer.
   */
  readonly countsRefusals: boolean;
  /** Its notifications name the recipient as `grantee`, and new rights as a `protocol`. */
  readonly granteeNotices: boolean;
  /** It knows only the notifications of OCM 1.0, which are about one share and have no `file` member. */
  readonly oldNotices: boolean;
  /** It ignores `expires_in` and assumes an hour, so a token must last a little longer than that. */
  readonly shortestTokenSeconds: number;
}

const current: Dialect = {
  shareForm: 'multi',
  signature: 'rfc9421',
  oldInvites: false,
  basicAuth: false,
  looseTypes: false,
  narrowNames: false,
  longestName: Number.POSITIVE_INFINITY,
  schemeInAddress: false,
  schemeInOwner: false,
  countsRefusals: false,
  granteeNotices: false,
  oldNotices: false,
  shortestTokenSeconds: 0,
};
const nextcloud: Dialect = {
  ...current,
  signature: 'advertised',
  oldInvites: true,
  basicAuth: true,
  looseTypes: true,
  narrowNames: true,
  countsRefusals: true,
  oldNotices: true,
  shortestTokenSeconds: 3900,
};

// Nextcloud began with a column of 64 characters for the name and a slash before it.
const legacy: Dialect = {
  ...nextcloud,
  signature: 'cavage',
  shareForm: 'options',
  longestName: 63,
  schemeInOwner: true,
};

export const dialectName = z.enum(['current', 'cavage', 'ocis', 'nextcloud', 'legacy', 'seafile']);
export type DialectName = z.infer<typeof dialectName>;

/** Which peer needs what. */
export const DIALECTS: Readonly<Record<DialectName, Dialect>> = {
  /** opencloudmesh-go, Reva (CERNBox) from 3.10.2, and whatever follows either draft. */
  current,
  /** OCM 1.1 and 1.2 servers with a `publicKey`. */
  cavage: { ...current, signature: 'cavage' },
  /** oCIS, OpenCloud, Reva up to 3.10.1, and any other OCM 1.1 server that lists only `file`. */
  ocis: { ...current, looseTypes: true, granteeNotices: true },
  /** Nextcloud 35 and later. */
  nextcloud,
  /** Nextcloud up to 34, ownCloud 10, and any other OCM 1.0 server. */
  legacy,
  seafile: {
    ...legacy,
    schemeInAddress: true,
    schemeInOwner: false,
    countsRefusals: false,
    longestName: current.longestName,
  },
};

/** What in a discovery document tells dialects apart. */
export interface Marks {
  readonly apiVersion: string;
  readonly provider: string;
  readonly capabilities: readonly string[];
  /** Its WebDAV root, as written. */
  readonly webdav: string;
  readonly hasPublicKey: boolean;
  readonly listsFolders: boolean;
}

/**
 * oCIS, OpenCloud and Reva up to 3.10 list only `file`, yet a folder must reach them as `folder`: in a share that came
 * as `file`, they show every entry under the name of the share. Their operators choose the provider's name, so their
 * WebDAV root counts too.
 */
export function hasUnlistedFolders({ provider, webdav, listsFolders }: Marks): boolean {
  return (
    !listsFolders &&
    (/\b(ocis|opencloud|reva|cernbox)\b/i.test(provider) || /^\/remote\.php\/dav\/ocm\/?$/.test(webdav))
  );
}

/** Capabilities decide where they can. Names and versions only tell apart what they leave open. */
export function detectDialect(marks: Marks): DialectName {
  const { apiVersion, provider, capabilities, webdav, hasPublicKey, listsFolders } = marks;
  const modern = capabilities.some((name) => ['protocol-object', 'exchange-token', 'http-sig'].includes(name));
  if (/^nextcloud/i.test(provider) || webdav.includes('/public.php/')) return modern ? 'nextcloud' : 'legacy';
  if (!modern && /seafile/i.test(provider)) return 'seafile';
  if (!modern && /^(v?1\.0|$)/.test(apiVersion)) return webdav.includes('seafdav') ? 'seafile' : 'legacy';
  if (hasPublicKey && !capabilities.includes('http-sig')) return 'cavage';
  // OpenCloud advertises `protocol-object`.
  return hasUnlistedFolders(marks) || !(modern || listsFolders) ? 'ocis' : 'current';
}

/** Whether a request to this peer is signed under draft-cavage rather than RFC 9421. */
export function wantsCavage(peer: { dialect: DialectName; capabilities: readonly string[] }, url: string): boolean {
  const { signature, oldInvites } = DIALECTS[peer.dialect];
  if (signature !== 'advertised') return signature === 'cavage';
  return !peer.capabilities.includes('http-sig') || (oldInvites && url.endsWith('/invite-accepted'));
}
