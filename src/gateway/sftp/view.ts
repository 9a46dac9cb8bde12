// A share as an SFTP client sees it: the whole of a file system. A single file is the one member of its root.
import type { Stats } from 'node:fs';
import { basename, dirname, posix } from 'node:path';
import { Problem } from '../../ocm/index.js';
import { absent, below, statEntry } from '../files/confine.js';
import { type Member, membersOf } from '../files/read.js';
import type { Shared } from '../shared.js';
import type { Bookkeeping } from '../state/bookkeeping.js';

export const locked = () => new Problem('forbidden', 'it is locked over WebDAV');

/** As in any file system, ".." at the root is the root. */
export const absolute = (asked: string) => posix.resolve('/', asked);

/** The confined path. The root around a single file has none. */
export function pathOf({ path, stats }: Shared, asked: string): string | undefined {
  const names = absolute(asked).split('/').filter(Boolean);
  if (stats.isDirectory()) return below(path, names);
  if (names.length === 0) return undefined;
  if (names.join('/') !== basename(path)) throw absent();
  return path;
}

export async function statAt(shared: Shared, asked: string): Promise<Stats> {
  const path = pathOf(shared, asked);
  const stats = await statEntry(path ?? dirname(shared.path));
  if (!stats) throw absent();
  // The real folder's size and times would tell of the file's neighbours.
  const { atimeMs, mtimeMs } = shared.stats;
  return path === undefined ? Object.assign(stats, { size: 0, atimeMs, mtimeMs }) : stats;
}

export async function* listAt(shared: Shared, asked: string): AsyncGenerator<Member[], void> {
  const path = pathOf(shared, asked);
  if (path === undefined) yield [{ name: basename(shared.path), stats: shared.stats }];
  else yield* membersOf(path);
}

/** The path of a file, or of something else that can be changed. */
export function entryAt(shared: Shared, asked: string): string {
  const path = pathOf(shared, asked);
  if (path === undefined) throw new Problem('forbidden', 'the share is a single file');
  return path;
}

/** The path of something that may be made, removed or renamed. */
export function memberAt(shared: Shared, asked: string): string {
  const path = entryAt(shared, asked);
  if (path === shared.path) throw new Problem('forbidden', 'the shared file or folder itself must stay');
  return path;
}

/** SFTP cannot present a lock's token, so every WebDAV lock on the entry, its folder or its members holds. */
export function requireUnlocked({ locks }: Bookkeeping, path: string): void {
  if (locks.blocks(path, true)) throw locked();
}
