import { constants, lstat, type Stats } from 'node:fs';
import { type FileHandle, open, readdir, statfs } from 'node:fs/promises';
import { promisify } from 'node:util';
import { errorCode, Problem } from '../../ocm/index.js';
import { atEntry, ifAbsent, inFolder, isEntryName, isServed } from './confine.js';

const BATCH = 256;
const CHUNK_BYTES = 256 * 1024;
/** Much cheaper per call than its twin in `fs/promises`, which counts in a large tree. */
const quickLstat = promisify(lstat);

export interface Member {
  readonly name: string;
  readonly stats: Stats;
}

const namesIn = async (pinned: string) => (await readdir(pinned)).filter(isEntryName).sort();

async function served(pinned: string, names: readonly string[]): Promise<Member[]> {
  const found = await Promise.all(names.map((name) => quickLstat(`${pinned}/${name}`).catch(ifAbsent)));
  return names.flatMap((name, i) => {
    const stats = found[i];
    return stats && isServed(stats) ? [{ name, stats }] : [];
  });
}

/** Hands over the files and folders in a folder, sorted, a few at a time. */
export function listFolder(folder: string, take: (members: Member[]) => void | Promise<void>): Promise<void> {
  return inFolder(folder, async (pinned) => {
    const names = await namesIn(pinned);
    while (names.length > 0) await take(await served(pinned, names.splice(0, BATCH)));
  });
}

/** The same for a reader who may never come back, so nothing stays open in between. No batch is empty. */
export async function membersOf(folder: string): Promise<AsyncIterator<Member[]>> {
  const names = await inFolder(folder, namesIn);
  async function* batches() {
    while (names.length > 0) {
      const members = await inFolder(folder, (pinned) => served(pinned, names.splice(0, BATCH)));
      if (members.length > 0) yield members;
    }
  }
  return batches();
}

/** Runs `use` on an open file. The `stats` are of those very bytes, even if the file is replaced meanwhile. */
export async function withFile<T>(path: string, use: (file: FileHandle, stats: Stats) => Promise<T>): Promise<T> {
  // Opening a pipe would otherwise wait for a writer.
  const flags = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
  const file = await atEntry(path, (pinned) => open(pinned, flags));
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new Problem('not_found', 'there is no such file');
    return await use(file, stats);
  } finally {
    await file.close();
  }
}

/** One buffer carries the whole file, so each chunk must be used up before the next is asked for. */
export async function* chunksOf(file: FileHandle, start: number, length: number): AsyncGenerator<Buffer> {
  const buffer = Buffer.allocUnsafe(Math.min(length, CHUNK_BYTES));
  for (let done = 0; done < length; ) {
    const { bytesRead } = await file.read(buffer, 0, Math.min(buffer.length, length - done), start + done);
    if (bytesRead === 0) throw new Problem('conflict', 'the file shrank while it was being read');
    done += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

export async function freeBytes(folder: string): Promise<number> {
  const { bavail, bsize } = await inFolder(folder, (pinned) => statfs(pinned));
  return bavail * bsize;
}

/** Differs whenever the content may. The change time catches tools that put the modification time back. */
export function versionOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

export function isDenial(error: unknown): boolean {
  return ['EACCES', 'EPERM', 'EROFS'].includes(errorCode(error) ?? '');
}
