import { isWithin } from '../files/confine.js';
import type { FolderTags } from '../files/tags.js';
import type { LockTable } from './locks.js';
import type { PropertyStore } from './properties.js';

/** What the gateway keeps about the files, whichever protocol changes them. */
export interface Bookkeeping {
  readonly staging: string;
  readonly properties: PropertyStore;
  readonly locks: LockTable;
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
