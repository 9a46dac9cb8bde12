import { constants, type Stats } from 'node:fs';
import { access, lstat, lutimes, mkdir, readdir, rename, rmdir, unlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { errorCode, Problem } from '../../ocm/index.js';
import { atEntry, ifAbsent, inFolder, inSubfolder, isServed, notAFile } from './confine.js';
import { syncFolder } from './durable.js';
import { chunksOf, listFolder, withFile } from './read.js';
import { writeAtomically } from './upload.js';

function changeEntry(path: string, change: (pinned: string) => Promise<unknown>): Promise<void> {
  return inFolder(dirname(path), async (folder) => {
    await change(`${folder}/${basename(path)}`);
    await syncFolder(folder);
  });
}

export function makeFolder(path: string): Promise<void> {
  return changeEntry(path, (pinned) => mkdir(pinned));
}

export function setTimes(path: string, accessed: Date | number, modified: Date | number): Promise<void> {
  return atEntry(path, (pinned) => lutimes(pinned, accessed, modified));
}

export function removeEmptyFolder(path: string): Promise<void> {
  return changeEntry(path, rmdir);
}

/** Removes a file, or a folder with all in it. A link in there goes too; what it points at stays. */
export async function removeEntry(path: string, stats: Stats): Promise<void> {
  if (stats.isDirectory()) await inFolder(path, (pinned) => emptyFolder(Buffer.from(pinned)));
  await changeEntry(path, stats.isDirectory() ? rmdir : unlink);
}

export async function emptyFolder(pinned: Buffer): Promise<void> {
  // As bytes, because a name need not be text.
  for (const name of await readdir(pinned, 'buffer')) {
    const entry = Buffer.concat([pinned, Buffer.from('/'), name]);
    const isFolder = (await lstat(entry).catch(ifAbsent))?.isDirectory();
    if (isFolder) await inSubfolder(entry, emptyFolder).catch(ifAbsent);
    await (isFolder ? rmdir : unlink)(entry).catch(ifAbsent);
  }
}

export async function copyEntry(staging: string, from: string, to: string, stats: Stats, deep: boolean): Promise<void> {
  if (!stats.isDirectory()) {
    await withFile(from, (file, { size }) => writeAtomically({ staging, path: to, content: chunksOf(file, 0, size) }));
    return;
  }
  await makeFolder(to);
  if (!deep) return;
  await listFolder(from, async (members) => {
    for (const { name, stats } of members) await copyEntry(staging, join(from, name), join(to, name), stats, true);
  });
}

export async function moveEntry(staging: string, from: string, to: string, stats: Stats): Promise<void> {
  try {
    await changeEntry(to, async (target) => {
      const taken = await lstat(target).catch(ifAbsent);
      if (taken && !isServed(taken)) throw notAFile();
      await atEntry(from, (source) => rename(source, target));
    });
  } catch (error) {
    if (errorCode(error) !== 'EXDEV') throw error;
    // Copying a folder would silently lose the entries that are not served.
    if (stats.isDirectory()) throw new Problem('forbidden', 'a folder cannot be moved to another file system');
    await inFolder(dirname(from), (folder) => access(folder, constants.W_OK));
    await copyEntry(staging, from, to, stats, false);
    await removeEntry(from, stats);
  }
}
