import type { Stats } from 'node:fs';
import { isWithin, statEntry } from '../files/confine.js';
import type { FolderTags } from '../files/tags.js';
import { type Upload, writeAtomically } from '../files/upload.js';
import type { LockTable } from './locks.js';
import type { PathMutex } from './path-mutex.js';
import type { PropertyStore } from './properties.js';

/** What the gateway keeps about the files, whichever protocol changes them. */
export interface Bookkeeping {
  readonly staging: string;
  readonly properties: PropertyStore;
  readonly locks: LockTable;
  readonly mutex: PathMutex;
  readonly tags: FolderTags;
}

/** Runs a change at these paths. Even one that fails may have changed something. */
export async function changing<T>(
  { tags }: Bookkeeping,
  paths: readonly string[],
  change: () => Promise<T>,
): Promise<T> {
  try {
    return await change();
  } finally {
    for (const path of paths) tags.changed(path);
  }
}

/**
 * Creates or replaces a file. Once all of it has arrived, `check` sees what it would replace and may throw; the check
 * and the replacement are one atomic step. Returns the file's stats from before and after that step.
 */
export async function saveFile(
  books: Bookkeeping,
  upload: Pick<Upload, 'path' | 'content' | 'modified'>,
  check: (current: Stats | undefined) => void | Promise<void>,
): Promise<{ replaced?: Stats; stats: Stats }> {
  const { path } = upload;
  let replaced: Stats | undefined;
  const commit: Upload['commit'] = (replace) =>
    books.mutex.run([path], async () => {
      replaced = await statEntry(path);
      await check(replaced);
      return replaced ? changing(books, [path], replace) : creating(books, path, replace);
    });
  const stats = await writeAtomically({ ...upload, staging: books.staging, commit });
  return { replaced, stats };
}

/** Makes an entry, which does not get the properties of a namesake that was deleted on disk. */
export async function creating<T>(books: Bookkeeping, path: string, create: () => Promise<T>): Promise<T> {
  const result = await changing(books, [path], create);
  await books.properties.remove(path);
  return result;
}

/** Drops the locks and properties of what was at `path`. */
export async function forget({ locks, properties }: Bookkeeping, path: string): Promise<void> {
  await locks.release((lock) => isWithin(lock.path, path));
  await properties.remove(path);
}

/** Properties follow a move, and locks do not. */
export async function noteMove(books: Bookkeeping, from: string, to: string): Promise<void> {
  await forget(books, to);
  await books.properties.move(from, to);
  await forget(books, from);
}
