import type { Stats } from 'node:fs';
import { type FileHandle, writeFile } from 'node:fs/promises';
import { Problem } from '../../ocm/index.js';
import { absent, statEntry } from '../files/confine.js';
import { chunksOf, isSameVersion, type Member, withFile } from '../files/read.js';
import { assertMayWrite, type Shared } from '../shared.js';
import { type Bookkeeping, saveFile } from '../state/bookkeeping.js';
import { requireUnlocked } from './view.js';

const MAX_HANDLES = 100;
export const OPEN = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 } as const;

export interface OpenFile {
  readonly file: FileHandle;
  readonly flags: number;
  /** Where it goes when it is closed, if it is being written. */
  readonly target?: string;
  /** A write has failed, so what is there must not replace anything. */
  spoilt?: boolean;
  close(keep: boolean): Promise<void>;
}

export interface OpenFolder {
  /** Nothing after the last batch. */
  next(): Promise<Member[] | undefined>;
  close(): Promise<unknown>;
}

/** Keeps a file that `lend` opens for the length of a call, across requests, until it is closed. */
function borrow(lend: (use: (file: FileHandle) => Promise<void>) => Promise<unknown>) {
  return new Promise<Pick<OpenFile, 'file' | 'close'>>((opened, failed) => {
    const use = (file: FileHandle) =>
      new Promise<void>((finish, abandon) => {
        const close = async (keep: boolean) => {
          if (keep) finish();
          else abandon(new Error('abandoned'));
          await (keep ? lent : lent.catch(() => undefined));
        };
        opened({ file, close });
      });
    const lent = lend(use);
    lent.catch(failed);
  });
}

/** Reads the first batch at once, so that a folder that cannot be listed does not open. */
export async function openToList(members: AsyncGenerator<Member[], void>): Promise<OpenFolder> {
  const ahead = [await members.next()];
  return {
    next: async () => (ahead.pop() ?? (await members.next())).value ?? undefined,
    close: () => members.return(),
  };
}

export async function openToRead(path: string): Promise<OpenFile> {
  return { flags: OPEN.read, ...(await borrow((use) => withFile(path, use))) };
}

/** All writing goes to a draft, which takes the file's place when it is closed. */
export async function openToWrite(books: Bookkeeping, shared: Shared, path: string, flags: number): Promise<OpenFile> {
  const old = await statEntry(path);
  const check = (current: Stats | undefined) => {
    assertMayWrite(shared, current);
    if (!current && !(flags & OPEN.create)) throw absent();
    if (current && flags & OPEN.exclusive) throw new Problem('conflict', 'that name is taken');
    requireUnlocked(books, path);
    // The draft began as a copy of the old content, so it would undo a write that came since.
    if (!(flags & OPEN.truncate) && !isSameVersion(old, current)) {
      throw new Problem('conflict', 'the file changed while it was open, so it is left as it is now');
    }
  };
  check(old);
  const draft = await borrow((use) => {
    const content = async (file: FileHandle) => {
      if (old && !(flags & OPEN.truncate))
        await withFile(path, (from, { size }) => writeFile(file, chunksOf(from, 0, size)));
      await use(file);
    };
    return saveFile(books, { path, content }, check);
  });
  return { flags, target: path, ...draft };
}

/** What one session has open. */
export class Handles {
  readonly #open = new Map<string, OpenFile | OpenFolder>();
  #issued = 0;

  async add(open: () => Promise<OpenFile | OpenFolder>): Promise<string> {
    if (this.#open.size >= MAX_HANDLES) throw new Problem('too_large', `at most ${MAX_HANDLES} files can be open`);
    const handle = String(this.#issued++);
    this.#open.set(handle, await open());
    return handle;
  }

  file(handle: string): OpenFile {
    const open = this.#open.get(handle);
    if (!open || !('file' in open)) throw new Problem('invalid_request', 'that is not an open file');
    return open;
  }

  folder(handle: string): OpenFolder {
    const open = this.#open.get(handle);
    if (!open || !('next' in open)) throw new Problem('invalid_request', 'that is not an open folder');
    return open;
  }

  /** A client expects to find the file that it is writing under its name. */
  draftOf(path: string | undefined): OpenFile | undefined {
    const files = [...this.#open.values()].filter((open) => 'file' in open);
    return files.findLast(({ target }) => target !== undefined && target === path);
  }

  async close(handle: string): Promise<void> {
    const open = this.#open.get(handle) ?? this.file(handle);
    this.#open.delete(handle);
    if (!('file' in open)) return void (await open.close());
    await open.close(!open.spoilt);
    if (open.spoilt) throw new Problem('conflict', 'a write failed, so the file is left as it was');
  }

  async abandon(): Promise<void> {
    for (const open of this.#open.values()) await open.close(false);
    this.#open.clear();
  }
}
