// A rename cannot replace a folder that has members, or an entry of the other type. So the new entry is built, and the
// old one kept, in a scratch folder beside the target. No peer can see or name that folder.
import { randomUUID } from 'node:crypto';
import { lstat, mkdir, readdir, readlink, rename, rm, rmdir, symlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { emptyFolder } from './change.js';
import { ifAbsent, inFolder, inSubfolder, UPLOAD_PREFIX } from './confine.js';
import { syncFolder } from './durable.js';
import { NOTE } from './upload.js';

/** The subfolder that holds the old entry, under its own name, until the new one is in place. */
const KEPT = 'kept';

/** Runs `use` with the path of a new, empty folder beside `path`, and removes that folder afterwards. */
export function withScratchFolder<T>(staging: string, path: string, use: (scratch: string) => Promise<T>): Promise<T> {
  return inFolder(dirname(path), async (folder) => {
    const name = UPLOAD_PREFIX + randomUUID();
    const [scratch, note] = [join(dirname(path), name), join(staging, name + NOTE)];
    await symlink(scratch, note);
    try {
      await syncFolder(staging);
      await mkdir(`${folder}/${name}`);
      return await use(scratch);
    } finally {
      // A failure here does not change the outcome. The note then stays, and the next start tries again and logs it.
      await cleanUp(folder, name).then(
        () => rm(note, { force: true }),
        () => undefined,
      );
    }
  });
}

/** Moves the entry at `path` aside and lets `place` put another there. If that fails, the old entry comes back. */
export function replaceEntry(staging: string, path: string, place: () => Promise<void>): Promise<void> {
  return withScratchFolder(staging, path, (scratch) =>
    inFolder(scratch, async (pinned) => {
      const name = basename(path);
      await mkdir(`${pinned}/${KEPT}`);
      await inFolder(join(scratch, KEPT), (kept) =>
        inFolder(dirname(path), (folder) => rename(`${folder}/${name}`, `${kept}/${name}`)),
      );
      await place();
      await rename(`${pinned}/${KEPT}`, `${pinned}/replaced`);
    }),
  );
}

/** Removes a draft or a scratch folder from a pinned folder, after restoring an entry that was not replaced. */
async function cleanUp(folder: string, name: string): Promise<void> {
  const entry = `${folder}/${name}`;
  if (!(await lstat(entry).catch(ifAbsent))?.isDirectory()) return rm(entry, { force: true });
  await inSubfolder(Buffer.from(entry), async (scratch) => {
    await inSubfolder(Buffer.from(`${scratch}/${KEPT}`), async (kept) => {
      for (const old of await readdir(kept)) {
        if (!(await lstat(`${folder}/${old}`).catch(ifAbsent))) await rename(`${kept}/${old}`, `${folder}/${old}`);
      }
    }).catch(ifAbsent);
    await emptyFolder(scratch);
  });
  await rmdir(entry);
}

/** Cleans up what an earlier run left unfinished. What cannot be removed is reported, and tried again next time. */
export async function clearUnfinished(staging: string, onError: (error: unknown) => void): Promise<void> {
  const clear = async (name: string) => {
    const left = name.endsWith(NOTE) ? await readlink(join(staging, name)) : '';
    if (basename(left).startsWith(UPLOAD_PREFIX)) {
      await inFolder(dirname(left), (folder) => cleanUp(folder, basename(left))).catch(ifAbsent);
    }
    await rm(join(staging, name), { force: true });
  };
  for (const name of await readdir(staging)) await clear(name).catch(onError);
}
