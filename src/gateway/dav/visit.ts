import type { Stats } from 'node:fs';
import { Problem } from '../../ocm/index.js';
import { statEntry } from '../files/confine.js';
import { type FolderTags, fileTag } from '../files/tags.js';
import type { Shared } from '../shared.js';
import type { LockTable } from '../state/locks.js';
import type { PropertyStore } from '../state/properties.js';
import type { Mount } from './mount.js';

/** What lasts from one request to the next. */
export interface DavState {
  readonly staging: string;
  readonly properties: PropertyStore;
  readonly locks: LockTable;
  readonly tags: FolderTags;
}

/** One authorised request. */
export interface Visit extends DavState {
  readonly shared: Shared;
  readonly mount: Mount;
  /** It changes a file only if that is as the client last saw it. */
  readonly isConditional: boolean;
}

/** A place in the share, with what is there. */
export interface Place {
  readonly names: readonly string[];
  readonly path: string;
  readonly stats?: Stats;
}
export type Entry = Required<Place>;

export async function lookAt({ mount }: Visit, names: readonly string[]): Promise<Place> {
  const path = mount.pathOf(names);
  if (path === undefined) throw new Problem('forbidden', 'that is outside the share');
  return { names, path, stats: await statEntry(path) };
}

export async function requestedEntry(visit: Visit): Promise<Entry> {
  const { stats, ...place } = await lookAt(visit, visit.mount.names);
  if (!stats) throw new Problem('not_found', 'there is no such file or folder');
  return { ...place, stats };
}

/** Gives the ETags, unquoted, of `top` and of what is below it. Ask for `top` first. */
export function etagReader({ tags, shared }: Visit, top: string): (entry: Entry) => Promise<string> {
  const folderTag = tags.reader(top);
  // Nextcloud reads the rights again only when a folder's ETag changes.
  const rights = ['read', 'write', 'share'].map((right) => Number(shared.permissions.includes(right))).join('');
  return async ({ path, stats }) =>
    stats.isDirectory() ? `${await folderTag(path, stats)}-${rights}` : fileTag(stats);
}

/** Runs a change at these paths. Even one that fails may have changed something. */
export async function changing<T>({ tags }: Visit, paths: readonly string[], change: () => Promise<T>): Promise<T> {
  try {
    return await change();
  } finally {
    for (const path of paths) tags.changed(path);
  }
}
