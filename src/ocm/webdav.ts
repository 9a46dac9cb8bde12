import { authorityOf, type Server } from './address.js';
import { type Discovery, supportFor } from './discovery.js';
import type { Permission } from './fields.js';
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

export const PROPFIND_BODY = `<?xml version="1.0" encoding="utf-8"?>
<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:ocs="http://open-collaboration-services.org/ns">
<d:prop><d:resourcetype/><d:getcontentlength/><d:getlastmodified/><oc:permissions/><ocs:share-permissions/></d:prop>
</d:propfind>`;

/** One resource in the answer to a PROPFIND. */
export interface DavEntry {
  /** Still percent-encoded. */
  readonly href: string;
  readonly isFolder: boolean;
  readonly size?: number;
  readonly modified?: Date;
  readonly permissions?: Permission[];
}

/** Rights from the number that Nextcloud and ownCloud give, or else from their letters. */
export function davPermissions(mask: string, letters: string): Permission[] | undefined {
  const bits = /^\d+$/.test(mask) ? Number(mask) : undefined;
  if (bits === undefined && letters === '') return undefined;
  const write = bits === undefined ? /[WCK]/.test(letters) : (bits & 0b110) !== 0;
  const share = bits === undefined ? letters.includes('R') : (bits & 16) !== 0;
  return ['read', ...(write ? (['write'] as const) : []), ...(share ? (['share'] as const) : [])];
}
