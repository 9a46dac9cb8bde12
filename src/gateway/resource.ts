// Which file or folder a share names. `resource` is our extension of OCM-IP, so other OCM servers do not send it.
import { unescape as decodeName } from 'node:querystring';
import { isPlainName, isUuid, namesOfPath } from '../ocm/index.js';
import type { ProtocolEntry, Share } from '../protocol-server/index.js';

export const DAV_PATH = '/dav';

/** The decoded names in the WebDAV `uri`, if that is a path: relative or below our own prefix, and not just a key. */
export function pathInUri({ providerId, protocol }: Share): string[] | undefined {
  const path = (protocol.webdav?.uri ?? '').replace(/^https?:\/\/[^/]*\/?/i, '/');
  if (path.startsWith('/') && !`${path}/`.startsWith(`${DAV_PATH}/`)) return undefined;
  const names = namesOfPath(path.startsWith('/') ? path.slice(DAV_PATH.length) : path).map((name) => decodeName(name));
  const [first, ...rest] = names;
  const isKey = first === undefined || first === providerId || (rest.length === 0 && isUuid(first.toLowerCase()));
  // An encoded slash or dot could lead to the root. As ".." it is refused.
  return isKey ? undefined : names.map((name) => (isPlainName(name) ? name : '..'));
}

/** The path that the OCM server gave: `resource`, or else the path in the WebDAV `uri`, or else `name`. */
export function givenResource(share: Share, entry: ProtocolEntry): string | undefined {
  const name = share.name !== undefined && isPlainName(share.name) ? share.name : undefined;
  return entry.resource ?? share.protocol.webdav?.resource ?? pathInUri(share)?.join('/') ?? name;
}

/** The path to serve. A provisioning settles it once, so that it cannot later come to mean another file. */
export function servedResource(share: Share, entry: ProtocolEntry): string | undefined {
  return typeof entry.resolvedResource === 'string' ? entry.resolvedResource : givenResource(share, entry);
}
