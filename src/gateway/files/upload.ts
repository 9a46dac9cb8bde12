import { randomUUID } from 'node:crypto';
import { constants, type Stats } from 'node:fs';
import { access, type FileHandle, lstat, open, rename, rm, symlink, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ifAbsent, inFolder, notAFile, requireInPlace, UPLOAD_PREFIX } from './confine.js';
import { syncFolder } from './durable.js';

/** The suffix of a link in the staging folder that tells the next start what to clean up after a crash. */
export const NOTE = '.note';

export interface Upload {
  /** Our own folder, in which unfinished files wait. */
  readonly staging: string;
  readonly path: string;
  /** The bytes, or a function that fills the file. */
  readonly content: AsyncIterable<Uint8Array> | ((file: FileHandle) => Promise<void>);
  /** By default, the time of the last write. */
  readonly modified?: Date;
  /** Called once all has arrived, with the step that puts the file in place. It may throw instead of running that. */
  readonly commit?: (replace: () => Promise<Stats>) => Promise<Stats>;
}

/** Creates or replaces a file, whole or not at all. */
export function writeAtomically({ staging, path, content, modified, commit }: Upload): Promise<Stats> {
  return inFolder(dirname(path), async (folder) => {
    const target = `${folder}/${basename(path)}`;
    const old = await replaceable(target);
    const name = UPLOAD_PREFIX + randomUUID();
    const [beside, staged, note] = [`${folder}/${name}`, join(staging, name), join(staging, name + NOTE)];
    let draft = beside;
    let file: FileHandle | undefined;
    try {
      await symlink(join(dirname(path), name), note);
      // Made beside its target, the file gets that folder's group and default ACL. Then it waits out of the owner's
      // sight, unless our folder is on another file system, from which it could not come back in one step.
      file = await open(beside, 'wx+', old ? 0o600 : 0o666);
      draft = await rename(beside, staged).then(
        () => staged,
        () => syncFolder(staging).then(() => beside),
      );
      if (old) await inherit(file, old);
      await (typeof content === 'function' ? content(file) : writeFile(file, content));
      if (modified) await file.utimes(modified, modified);
      await file.sync();
      const written = file;
      const replace = async () => {
        await requireInPlace(dirname(path), folder);
        await replaceable(target);
        await rename(draft, target);
        await syncFolder(folder);
        return written.stat();
      };
      return await (commit ? commit(replace) : replace());
    } finally {
      await file?.close();
      if (file) await rm(draft, { force: true });
      await rm(note, { force: true });
    }
  });
}

async function replaceable(target: string): Promise<Stats | undefined> {
  const stats = await lstat(target).catch(ifAbsent);
  if (stats && !stats.isFile()) throw notAFile();
  // A rename would replace even a file that its owner has made read-only.
  if (stats) await access(target, constants.W_OK);
  return stats;
}

/** As far as we may: only root can give a file away, and some file systems have no modes. */
async function inherit(file: FileHandle, { uid, gid, mode }: Stats): Promise<void> {
  await file
    .chown(uid, gid)
    .catch(() => file.chown(-1, gid))
    .catch(() => undefined);
  await file.chmod(mode & 0o777).catch(() => undefined);
}
