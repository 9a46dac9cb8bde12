import { constants, lstat, type Stats } from 'node:fs';
import { type FileHandle, open, opendir, readdir, statfs } from 'node:fs/promises';
import { promisify } from 'node:util';
import { errorCode, Problem } from '../../ocm/index.js';
import { atEntry, ifAbsent, inFolder, isEntryName, isServed, pin, requireInPlace } from './confine.js';

const BATCH = 256;
const CHUNK_BYTES = 256 * 1024;
/** Much cheaper per call than its twin in `fs/promises`, which counts in a large tree. */
const quickLstat = promisify(lstat);

export interface Member {
  readonly name: string;
  readonly stats: Stats;
}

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
    const names = (await readdir(pinned)).filter(isEntryName).sort();
    while (names.length > 0) await take(await served(pinned, names.splice(0, BATCH)));
  });
}

/**
 * The same for a reader who may stall, and for whom therefore only one batch is in memory. Each is sorted by itself, and
 * none is empty. Read it to its end, or return it.
 */
export async function* membersOf(folder: string): AsyncGenerator<Member[], void> {
  const { pinned, release } = await pin(folder);
  try {
    for await (const names of batchesOfNames(pinned)) {
      await requireInPlace(folder, pinned);
      const members = await served(pinned, names.sort());
      if (members.length > 0) yield members;
    }
  } finally {
    await release();
  }
}

async function* batchesOfNames(pinned: string): AsyncGenerator<string[]> {
  const names: string[] = [];
  for await (const { name } of await opendir(pinned, { bufferSize: BATCH })) {
    if (isEntryName(name)) names.push(name);
    if (names.length === BATCH) yield names.splice(0);
  }
  yield names;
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

/** Nothing for a folder that is out of reach, or has gone since it was listed. */
export async function freeBytes(folder: string): Promise<number | undefined> {
  const space = await inFolder(folder, (pinned) => statfs(pinned)).catch(ifOutOfReach);
  return space && space.bavail * space.bsize;
}

/** Differs whenever the content may. The change time catches tools that put the modification time back. */
export function versionOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** No entry is the same version as no entry. */
export function isSameVersion(one: Stats | undefined, other: Stats | undefined): boolean {
  return (one && versionOf(one)) === (other && versionOf(other));
}

export function isDenial(error: unknown): boolean {
  return ['EACCES', 'EPERM', 'EROFS'].includes(errorCode(error) ?? '');
}

/** For `catch`: one folder that no peer can open must not fail a request about those above it. */
export function ifOutOfReach(error: unknown): undefined {
  return isDenial(error) || errorCode(error) === 'ENAMETOOLONG' ? undefined : ifAbsent(error);
}
