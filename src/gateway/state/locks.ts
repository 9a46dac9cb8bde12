import { readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Problem } from '../../ocm/index.js';
import { isWithin } from '../files/confine.js';
import { removeDurably, writeDurably } from '../files/durable.js';
import { nameFor } from './data-folder.js';

const MAX_PER_SHARE = 1000;

export interface HeldLock {
  readonly token: string;
  /** The token that the client proposed, and by which it knows the lock. */
  readonly clientToken?: string;
  /** On disk, so that all shares of one file see the same locks. */
  readonly path: string;
  /** The share through which it was taken. */
  readonly holder: string;
  readonly scope: 'exclusive' | 'shared';
  readonly depth: '0' | 'infinity';
  /** The client's `owner` element, as XML. */
  readonly owner: string;
  /** Milliseconds since the epoch. */
  readonly endsAt: number;
  /** Still being checked for conflicts, and so not yet on disk. */
  readonly provisional: boolean;
}

/** The WebDAV locks: all in memory, and each in a file of its own. */
export class LockTable {
  readonly #locks = new Map<string, HeldLock>();

  private constructor(private readonly folder: string) {}

  static async open(folder: string): Promise<LockTable> {
    const table = new LockTable(folder);
    for (const name of (await readdir(folder)).filter((name) => name.endsWith('.json'))) {
      const lock: HeldLock = JSON.parse(await readFile(join(folder, name), 'utf8'));
      table.#locks.set(lock.token, lock);
    }
    return table;
  }

  where(test: (lock: HeldLock) => boolean): HeldLock[] {
    const now = Date.now();
    return [...this.#locks.values()].filter((lock) => lock.endsAt > now && test(lock));
  }

  /** Those on `path` itself, and the deep ones on folders above it. */
  covering(path: string): HeldLock[] {
    return this.where((lock) => lock.path === path || (lock.depth === 'infinity' && isWithin(path, lock.path)));
  }

  /** Those on what a folder holds, at any depth. */
  below(folder: string): HeldLock[] {
    return this.where((lock) => lock.path !== folder && isWithin(lock.path, folder));
  }

  /**
   * Whether a lock forbids changing `path` and all below it. `changesFolder` says that its folder gains or loses it.
   * `isSubmitted` picks the locks that the client has proved to be its own.
   */
  blocks(path: string, changesFolder: boolean, isSubmitted: (lock: HeldLock) => boolean = () => false): boolean {
    const affected = [path, ...(changesFolder ? [dirname(path)] : []), ...this.below(path).map((lock) => lock.path)];
    return affected.some((one) => {
      const locks = this.covering(one).filter(({ provisional }) => !provisional);
      return locks.length > 0 && !locks.some(isSubmitted);
    });
  }

  async save(lock: HeldLock): Promise<void> {
    await this.release(({ endsAt }) => endsAt <= Date.now());
    if (!this.#locks.has(lock.token) && this.where(({ holder }) => holder === lock.holder).length >= MAX_PER_SHARE) {
      throw new Problem('forbidden', `a share can hold ${MAX_PER_SHARE} locks at most`);
    }
    const isNew = this.#locks.get(lock.token)?.provisional ?? true;
    this.#locks.set(lock.token, lock);
    if (lock.provisional) return;
    await writeDurably(this.#fileOf(lock), JSON.stringify(lock)).catch((error: unknown) => {
      // Its client will never learn the token, and so could not unlock it.
      if (isNew) this.#locks.delete(lock.token);
      throw error;
    });
  }

  async release(test: (lock: HeldLock) => boolean): Promise<void> {
    for (const lock of [...this.#locks.values()].filter(test)) {
      this.#locks.delete(lock.token);
      await removeDurably(this.#fileOf(lock));
    }
  }

  #fileOf({ token }: HeldLock): string {
    return join(this.folder, `${nameFor(token)}.json`);
  }
}
