// Between the URLs that a client uses and the names inside its share.

import type { IncomingMessage } from 'node:http';
import { basename } from 'node:path';
import { BadGatewayError } from 'nephele';
import { isPlainName, normalizePath, Problem } from '../../ocm/index.js';
import type { Grant } from '../../protocol-server/index.js';
import { below } from '../files/confine.js';
import { pathInUri } from '../resource.js';
import type { Shared } from '../shared.js';

/** A single file is the one member of an imagined folder, because nephele wants a parent for all that it writes. */
const THE_FILE = 'file';

export interface Mount {
  /** What the request is about. */
  readonly names: readonly string[];
  /** The names that a URL in one of its headers stands for. */
  namesOf(reference: string): string[];
  /** The confined path; nothing for the imagined folder. */
  pathOf(names: readonly string[]): string | undefined;
  /** The path by which this client knows it. */
  hrefOf(names: readonly string[], isFolder: boolean): string;
}

/** Decodes each segment once. No URL parser is used: it would quietly resolve `..` and turn `\` into `/`. */
export function splitPath(path: string): string[] {
  if (!path.startsWith('/') || path.includes('#')) throw new Problem('invalid_request', 'the path is malformed');
  const names = normalizePath(path.replace(/\?.*/, '')).split('/').filter(Boolean).map(decode);
  if (!names.every(isPlainName)) {
    throw new Problem('invalid_request', 'a name in the path is "..", or holds a slash or a NUL');
  }
  return names;
}

function decode(segment: string): string {
  try {
    // Node reads a header as Latin-1, and some clients leave UTF-8 unescaped.
    return decodeURIComponent(segment.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw new Problem('invalid_request', 'the path is not percent-encoded UTF-8');
  }
}

export function joinPath(names: readonly string[], isFolder = false): string {
  return `/${[...names.map(encodeURIComponent), ...(isFolder ? [''] : [])].join('/')}`;
}

/** What may stand between `/dav/` and the names within the share. */
function labelsOf({ share, entry }: Grant, isBasic: boolean): string[][] {
  const path = entry.resource === undefined ? pathInUri(share) : undefined;
  // Such a path may begin like a name within the share. Peers that use Basic ask at the bare prefix.
  if (path) return isBasic ? [[share.providerId]] : [[share.providerId], path];
  const last = entry.uri?.split('/').findLast(Boolean);
  return [[share.providerId], ...(last === undefined ? [] : [[last]])];
}

/** `hosts` are the names under which the client may know this server. */
export function mountShare(request: IncomingMessage, hosts: readonly string[], grant: Grant, shared: Shared): Mount {
  const { share } = grant;
  const { url: target = '', headers } = request;
  const labels = labelsOf(grant, /^Basic /i.test(headers.authorization ?? ''));
  const labelOf = (names: readonly string[]) => labels.find((label) => label.every((name, i) => name === names[i]));
  const [dav = '', ...asked] = splitPath(target);
  const label = labelOf(asked);
  const prefix = [dav, ...(label ?? [])];
  const isFile = shared.stats.isFile();

  const inShare = ([first, ...rest]: string[]): string[] => {
    const own = labelOf(rest);
    if (first !== dav || (label && !own)) throw new Problem('forbidden', 'that is outside the share');
    const names = rest.slice(own?.length ?? 0);
    if (!isFile) return names;
    if (names.length === 0 || [basename(shared.path), share.name].includes(names.join('/'))) return [THE_FILE];
    throw new Problem('not_found', 'the share is a single file with another name');
  };
  return {
    names: inShare([dav, ...asked]),
    namesOf(reference) {
      const [, origin, path = ''] = /^(https?:\/\/[^/]*)?(.*)$/i.exec(reference) ?? [];
      if (origin && !hosts.includes(URL.parse(origin)?.host ?? ''))
        throw new BadGatewayError('that is on another server');
      return inShare(splitPath(path));
    },
    pathOf: (names) => (isFile ? (names.length > 0 ? shared.path : undefined) : below(shared.path, names)),
    hrefOf: (names, isFolder) =>
      isFile
        ? joinPath([dav, ...asked], normalizePath(target.replace(/\?.*/, '')).endsWith('/'))
        : joinPath([...prefix, ...names], isFolder),
  };
}
