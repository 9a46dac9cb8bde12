import { unescape as decodeName } from 'node:querystring';
import { type MultistatusEntry, readMultistatus } from './multistatus.js';
import { namesOfPath } from './pasted-path.js';
import { Problem } from './problem.js';
import { davPermissions, isPlainName, type ReportedPermissions } from './webdav.js';

/** With the limit on entries, this bounds the memory that a listing can take. */
const AVERAGE_ENTRY_BYTES = 4096;
const ABSENT = [404, 410];

/** A file or folder in the answer to a PROPFIND. */
export interface DavEntry {
  /** Empty for the resource that was asked for. */
  readonly name: string;
  readonly isFolder: boolean;
  readonly size?: number;
  readonly modified?: Date;
  readonly permissions?: ReportedPermissions;
}

export interface Listing {
  /** 207, or the status of the failure, whether it was that of the response or of the resource's own entry in it. */
  readonly status: number;
  /** Absent after a failure. */
  readonly self?: DavEntry;
  readonly children: DavEntry[];
  /** The folder holds more than was read. */
  readonly truncated: boolean;
}

interface Located {
  /** The decoded names in its href. */
  readonly names: readonly string[];
  readonly status: number;
  readonly entry: Omit<DavEntry, 'name'>;
}

export function failedListing(status: number): Listing {
  return { status, children: [], truncated: false };
}

/** Reads the 207 answer to a PROPFIND of `url`, up to `maxChildren`. An entry whose name could lead elsewhere is skipped. */
export async function readListing(
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { url, contentType, maxChildren }: { url: URL; contentType?: string; maxChildren: number },
): Promise<Listing> {
  const asked = namesIn(url.pathname, []);
  const found: (Omit<Located, 'names'> & { href: string })[] = [];
  let bytes = 0;
  let truncated = false;
  async function* counted() {
    for await (const chunk of body) {
      bytes += chunk.byteLength;
      yield chunk;
    }
  }
  for await (const entry of readMultistatus(counted(), contentType)) {
    truncated = found.length > maxChildren || (found.length > 0 && bytes > maxChildren * AVERAGE_ENTRY_BYTES);
    if (truncated) break;
    const href = url.search && entry.href.endsWith(url.search) ? entry.href.slice(0, -url.search.length) : entry.href;
    found.push({ href, status: entry.status, entry: describe({ ...entry, href }) });
  }
  if (found.length === 0) throw new Problem('unreachable', 'it gave no listing');
  // By RFC 3986, a reference is relative to the parent of a URL without a final slash. Some servers mean the URL itself.
  const fromParent = !url.pathname.endsWith('/') && found.every(({ href }) => namesIn(href, [])[0] === asked.at(-1));
  const base = fromParent ? asked.slice(0, -1) : asked;
  const located = found.map(({ href, ...rest }) => ({ ...rest, names: namesIn(href, base) }));
  const listing = arrange(located, asked);
  return { ...listing, truncated: truncated && listing.self?.isFolder === true };
}

/**
 * An href is a URL, a path, or a reference relative to the folder. No URL parser is used, because some servers leave
 * `#`, `?` and `%` in names unescaped.
 */
function namesIn(href: string, base: readonly string[]): string[] {
  const path = href.replace(/^https?:\/\/[^/]*\/?/i, '/');
  return [...(path.startsWith('/') ? [] : base), ...namesOfPath(path).map((name) => decodeName(name))];
}

const sameNames = (one: readonly string[], other: readonly string[]) =>
  one.length === other.length && one.every((name, i) => name === other[i]);

const isMemberOf = (folder: readonly string[], names: readonly string[]) =>
  names.length > 0 && sameNames(names.slice(0, -1), folder);

/** The path under which the server lists the resource itself. Behind a proxy, that is not the one that was asked for. */
function ownPath(located: readonly Located[], asked: readonly string[]): readonly string[] {
  const least = located.reduce((fewest, { names }) => Math.min(fewest, names.length), Infinity);
  const [first = asked, ...others] = located.map(({ names }) => names).filter((names) => names.length === least);
  const hasMembers = (folder: readonly string[]) => located.some(({ names }) => isMemberOf(folder, names));
  const isListed = located.some(({ names }) => sameNames(names, asked));
  if (!isListed && others.length === 0 && hasMembers(first)) return first;
  if (hasMembers(asked)) return asked;
  // Several siblings at the top are the members of a folder that is not listed itself.
  return others.every((names) => sameNames(names, first)) ? first : first.slice(0, -1);
}

/** RFC 4918 gives the order of entries no meaning, so the resource is told from its members by their paths. */
function arrange(located: readonly Located[], asked: readonly string[]): Omit<Listing, 'truncated'> {
  const own = ownPath(located, asked);
  const itself = located.find(({ names }) => sameNames(names, own));
  if (itself && itself.status >= 300) return failedListing(itself.status);
  const self = { name: '', ...(itself?.entry ?? { isFolder: true }) };
  const children = new Map<string, DavEntry>();
  for (const { names, status, entry } of self.isFolder ? located : []) {
    const name = names.at(-1) ?? '';
    // A member that fails in another way stays listed, so that a copy of the folder cannot silently lack it.
    const isMember = isMemberOf(own, names) && isPlainName(name) && !ABSENT.includes(status);
    if (isMember && !children.has(name)) children.set(name, { name, ...entry });
  }
  return { status: 207, self, children: [...children.values()] };
}

function describe({ href, properties }: MultistatusEntry): Located['entry'] {
  const value = (name: string) => properties.get(name) ?? '';
  const length = value('{DAV:}getcontentlength');
  const modified = new Date(value('{DAV:}getlastmodified'));
  return {
    isFolder: properties.get('{DAV:}resourcetype')?.split(' ').includes('{DAV:}collection') ?? href.endsWith('/'),
    size: /^\d+$/.test(length) ? Number(length) : undefined,
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
    permissions: davPermissions(
      value('{http://open-collaboration-services.org/ns}share-permissions'),
      value('{http://owncloud.org/ns}permissions'),
    ),
  };
}
