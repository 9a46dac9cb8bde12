// Every path that the gateway touches comes from here. It knows names and folders, and no protocol.
//
// A confined path is absolute and has no symbolic link in it. Links are never followed below the operator's root.
import { constants, existsSync, type Stats } from 'node:fs';
import { lstat, open, readlink, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { errorCode, isPlainName, Problem } from '../../ocm/index.js';

export const OWNER = '{owner}';
/** The start of the name of a file that is still being written. */
export const UPLOAD_PREFIX = '.ocm-upload-';

/** Linux has a path for each open file, through which a folder stays the same one whatever is renamed meanwhile. */
const CAN_PIN = process.platform === 'linux' && existsSync('/proc/self/fd');
/** Linux's flag for a handle that only names a place, and so needs no right to read it. */
const O_PATH = 0o10000000;

/** Whether this can only ever mean one entry of a folder, and none of our own. */
export function isEntryName(name: string): boolean {
  return isPlainName(name) && !name.toLowerCase().startsWith(UPLOAD_PREFIX);
}

/** Links, devices, sockets and pipes count as absent. */
export function isServed(stats: Stats): boolean {
  return stats.isFile() || stats.isDirectory();
}

export function isWithin(path: string, top: string): boolean {
  return path === top || path.startsWith(top.endsWith('/') ? top : `${top}/`);
}

export const absent = () => new Problem('not_found', 'there is no such file or folder');
export const notAFile = () => new Problem('forbidden', 'that name is taken by something that is not a file');

export function isAbsence(error: unknown): boolean {
  return ['ENOENT', 'ENOTDIR', 'ELOOP', 'not_found'].includes(errorCode(error) ?? '');
}

/** For `catch`: a thing that is not there gives nothing. */
export function ifAbsent(error: unknown): undefined {
  if (isAbsence(error)) return undefined;
  throw error;
}

export function below(top: string, names: readonly string[]): string {
  if (!names.every(isEntryName)) throw new Problem('forbidden', 'a name in the path is not allowed');
  return join(top, ...names);
}

/** Splits a root at its first `{owner}`. What comes before is the operator's, and may pass through links. */
export function splitRoot(root: string): { base: string; perOwner: string[] } {
  const names = resolve(root).split('/');
  const first = names.findIndex((name) => name.includes(OWNER));
  const at = first < 0 ? names.length : first;
  return { base: names.slice(0, at).join('/') || '/', perOwner: names.slice(at) };
}

/** The confined path of what a share names. Whether anything is there is not looked at. */
export async function locate(root: string, owner: string, resource: string): Promise<string> {
  const { base, perOwner } = splitRoot(root);
  if (perOwner.length > 0 && !isEntryName(owner)) {
    throw new Problem('forbidden', "the owner's id cannot be the name of a folder");
  }
  const home = perOwner.map((name) => name.replaceAll(OWNER, () => owner));
  const names = resource.split('/').filter((name) => name !== '' && name !== '.');
  if (!names.every(isEntryName)) throw new Problem('forbidden', 'it must be a path below the root, without ".."');
  const top = await realpath(base).catch((cause: unknown) => {
    throw new Problem('unavailable', "the gateway's root folder cannot be reached", { cause });
  });
  return below(top, [...home, ...names]);
}

/**
 * Gives a path that leads to this very folder until it is released, having made sure that no link is on the way.
 * Checking a path and then using it would leave a moment in which to move a link into it.
 */
export async function pin(folder: string): Promise<{ pinned: string; release(): Promise<void> }> {
  const handle = CAN_PIN ? await open(folder, O_PATH | constants.O_DIRECTORY).catch(hideBehindLink(folder)) : undefined;
  const pinned = handle ? `/proc/self/fd/${handle.fd}` : folder;
  const release = async () => handle?.close();
  await requireInPlace(folder, pinned).catch(async (error: unknown) => {
    await release();
    throw error;
  });
  return { pinned, release };
}

/** A pinned folder can be moved meanwhile, also out of the share, so long work asks again. */
export async function requireInPlace(folder: string, pinned: string): Promise<void> {
  if ((await (CAN_PIN ? readlink(pinned) : realpath(folder))) !== folder) throw noSuchFolder();
}

export async function inFolder<T>(folder: string, use: (pinned: string) => Promise<T>): Promise<T> {
  const { pinned, release } = await pin(folder);
  try {
    return await use(pinned);
  } finally {
    await release();
  }
}

/** The same for a folder in a pinned one. Its name need not be text, and its whole path may be too long to use. */
export async function inSubfolder(entry: Buffer, use: (pinned: Buffer) => Promise<void>): Promise<void> {
  const handle = CAN_PIN ? await open(entry, O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW) : undefined;
  await use(handle ? Buffer.from(`/proc/self/fd/${handle.fd}`) : entry).finally(() => handle?.close());
}

const noSuchFolder = () => new Problem('not_found', 'there is no such folder');

/** Even the kind of failure would tell something about what a link points at. */
function hideBehindLink(folder: string) {
  return async (error: unknown): Promise<never> => {
    if (!isAbsence(error) && folder !== '/' && !(await statEntry(folder))) throw noSuchFolder();
    throw error;
  };
}

/** The same for one entry. The entry itself may be a link, so `use` must not follow it. */
export function atEntry<T>(path: string, use: (pinned: string) => Promise<T>): Promise<T> {
  return inFolder(dirname(path), (folder) => use(`${folder}/${basename(path)}`));
}

export async function statEntry(path: string): Promise<Stats | undefined> {
  const stats = await atEntry(path, (pinned) => lstat(pinned)).catch(ifAbsent);
  return stats && isServed(stats) ? stats : undefined;
}
