import { authorityOf, type Server } from './address.js';
import { type Discovery, supportFor } from './discovery.js';
import { isWritePart, normalizePermissions, type Permission } from './permissions.js';
import { Problem } from './problem.js';
import { joinUrl, parseWebUrl } from './url.js';

/** Where a received share is: its `uri` if absolute, else that under the sender's WebDAV root, or the root itself. */
export function webdavUrl(
  uri: string | undefined,
  resourceType: string,
  peer: Server,
  discovery: Discovery,
): URL | undefined {
  if (uri !== undefined && URL.canParse(uri)) return parseWebUrl(uri);
  const advertised =
    supportFor(discovery, resourceType)?.webdavRoot ??
    discovery.resources.find((entry) => entry.webdavRoot)?.webdavRoot;
  // With no root advertised, only a whole path says where the share is.
  const assumed = uri === undefined ? '/public.php/webdav/' : uri.startsWith('/') ? '/' : undefined;
  const reference = advertised ?? assumed;
  const root = reference && parseWebUrl(reference, discovery.endPoint);
  if (!root) return undefined;
  // Nextcloud and ownCloud leave the folder that they are installed in out of their root. Others mean what they say.
  if (root.pathname.startsWith('/public.php/') && root.origin === new URL(discovery.endPoint).origin) {
    root.pathname = peer.slice(authorityOf(peer).length) + root.pathname;
  }
  const includesRoot = uri?.startsWith(joinUrl(root.pathname, ''));
  return parseWebUrl(joinUrl(includesRoot ? root.origin : root.href, uri ?? ''));
}

/** Whether this can be one step of a path, and leads nowhere else. */
export function isPlainName(name: string): boolean {
  return !/^\.{0,2}$|[/\0]/.test(name);
}

/** The URL of the resource that `names` lead to from a share's root. */
export function urlWithin(root: string, names: readonly string[]): URL {
  if (!names.every(isPlainName))
    throw new Problem('invalid_request', 'a path within a share may hold neither "." nor ".." as a name');
  const url = new URL(root);
  if (names.length > 0) url.pathname = joinUrl(url.pathname, names.map(encodeURIComponent).join('/'));
  return url;
}

/**
 * Permissions from the number that Nextcloud and ownCloud give, or else from their letters. The letter `R` says nothing
 * about `share`: Nextcloud's public WebDAV has it whether or not the share may be reshared.
 */
export function davPermissions(mask: string, letters: string): ReportedPermissions | undefined {
  if (/^\d+$/.test(mask)) return { write: (Number(mask) & 0b110) !== 0, share: (Number(mask) & 16) !== 0 };
  return letters === '' ? undefined : { write: /[WCK]/.test(letters) };
}

/** What a sender's WebDAV says about a share. */
export interface ReportedPermissions {
  /** At least a part of `write` is granted. */
  readonly write: boolean;
  /** Absent if it does not tell. */
  readonly share?: boolean;
}

/** Corrects known permissions by a report. What the report is too coarse to tell stays as it was. */
export function correctPermissions(known: readonly Permission[], reported: ReportedPermissions): Permission[] {
  const { write, share = known.includes('share') } = reported;
  const parts = known.filter(isWritePart);
  const writes = parts.length > 0 ? parts : ['write'];
  return normalizePermissions(['read', ...(write ? writes : []), ...(share ? ['share'] : [])]);
}
