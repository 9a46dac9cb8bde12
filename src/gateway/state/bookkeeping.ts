import type { Stats } from 'node:fs';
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
export async function changing(
  { tags }: Bookkeeping,
  paths: readonly string[],
  change: () => Promise<unknown>,
): Promise<void> {
  try {
    await change();
  } finally {
    for (const path of paths) tags.changed(path);
  }
}

/** Makes or replaces an entry. A new one does not get the properties of a namesake that was deleted on disk. */
export async function writing(
  books: Bookkeeping,
  path: string,
  old: Stats | undefined,
  write: () => Promise<unknown>,
): Promise<void> {
  await changing(books, [path], write);
  if (!old) await books.properties.remove(path);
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
