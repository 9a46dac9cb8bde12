import type { Stats } from 'node:fs';
import { hasPermission, isWritePart, normalizePermissions, Problem } from '../../ocm/index.js';
import { absent, statEntry } from '../files/confine.js';
import { fileTag } from '../files/tags.js';
import type { Shared } from '../shared.js';
import type { Bookkeeping } from '../state/bookkeeping.js';
import type { Mount } from './mount.js';

/** One authorised request. */
export interface Visit extends Bookkeeping {
  readonly shared: Shared;
  readonly mount: Mount;
  /** Filled in once the body of a LOCK has been read. */
  readonly lockRequest: { clientToken?: string };
}

/** A place in the share, with what is there. */
export interface Place {
  readonly names: readonly string[];
  readonly path: string;
  readonly stats?: Stats;
}
export type Entry = Required<Place>;

function pathOf({ mount }: Visit, names: readonly string[]): string {
  const path = mount.pathOf(names);
  if (path === undefined) throw new Problem('forbidden', 'that is outside the share');
  return path;
}

export async function lookAt(visit: Visit, names: readonly string[]): Promise<Place> {
  const path = pathOf(visit, names);
  return { names, path, stats: await statEntry(path) };
}

/** Runs `work` while no other request changes or locks these places. */
export function exclusively<T>(visit: Visit, places: (readonly string[])[], work: () => Promise<T>): Promise<T> {
  return visit.mutex.run(
    places.map((names) => pathOf(visit, names)),
    work,
  );
}

export async function requestedEntry(visit: Visit): Promise<Entry> {
  const { stats, ...place } = await lookAt(visit, visit.mount.names);
  if (!stats) throw absent();
  return { ...place, stats };
}

export async function requireParent(visit: Visit, names = visit.mount.names): Promise<void> {
  const { stats } = await lookAt(visit, names.slice(0, -1));
  if (!stats?.isDirectory()) throw new Problem('conflict', 'the folder that should hold it does not exist');
}

/** What tells a client whether an entry has changed. The ETag is unquoted. */
export interface Validators {
  readonly etag: string;
  readonly modified: Date;
}

/** Gives the validators of `top` and of what is below it. Ask for `top` first. */
export function validatorReader({ tags, shared }: Visit, top: string): (entry: Entry) => Promise<Validators> {
  const ofFolder = tags.reader(top);
  // Nextcloud reads the rights again only when a folder's ETag changes.
  const rights = (['read', 'write', 'share'] as const).map((name) => Number(hasPermission(shared.permissions, name)));
  const parts = normalizePermissions(shared.permissions).filter(isWritePart);
  const suffix = [...rights, ...parts.map((name) => name[0])].join('');
  return async ({ path, stats }) => {
    if (!stats.isDirectory()) return { etag: fileTag(stats), modified: stats.mtime };
    const { tag, modifiedSeconds } = await ofFolder(path, stats);
    return { etag: `${tag}-${suffix}`, modified: new Date(modifiedSeconds * 1000) };
  };
}
