import { randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeSync } from 'node:fs';
import { join, resolve } from 'node:path';

// The CLI reads these files too, so this module loads nothing else.

/** `url` says where the running server listens. `secret-key.next` is there only during a change of that key. */
export type FolderFile = 'admin-token' | 'secret-key' | 'secret-key.next' | `secret-key.until-${string}` | 'url';

export const DEFAULT_LISTEN = '127.0.0.1:8080';

export function dataFolder(env: NodeJS.ProcessEnv): string {
  return resolve(env.OCM_DATA_DIR || '.frontdoor');
}

export function readFolderFile(folder: string, name: FolderFile): string | undefined {
  try {
    return readFileSync(join(folder, name), 'utf8').trim() || undefined;
  } catch (error) {
    if (error instanceof Error && 'code' in error && error.code === 'ENOENT') return undefined;
    throw error;
  }
}

/** Whole or not at all, and for the owner's eyes only. */
export function writeFolderFile(folder: string, name: FolderFile, text: string): void {
  const path = join(folder, name);
  const file = openSync(`${path}.new`, 'w', 0o600);
  try {
    writeSync(file, `${text}\n`);
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
  renameSync(`${path}.new`, path);
  const entries = openSync(folder, 'r');
  try {
    fsyncSync(entries);
  } finally {
    closeSync(entries);
  }
}

export function removeFolderFile(folder: string, name: FolderFile): void {
  rmSync(join(folder, name), { force: true });
}

export function keptSecret(folder: string, name: FolderFile): string {
  const kept = readFolderFile(folder, name);
  if (kept) return kept;
  const secret = randomBytes(32).toString('hex');
  writeFolderFile(folder, name, secret);
  return secret;
}

/** A secret setting, given as `NAME` or in the file that `NAME_FILE` names. */
export function secretSetting(env: NodeJS.ProcessEnv, name: string): string | undefined {
  const path = env[`${name}_FILE`];
  if (!path) return env[name] || undefined;
  if (env[name]) throw new Error(`${name} and ${name}_FILE are both set; keep one`);
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch {
    // The value is not quoted: it may be the secret itself.
    throw new Error(`${name}_FILE must be the path of a readable file`);
  }
  const value = text.replace(/^\uFEFF/, '').replace(/[\r\n]+$/, '');
  if (!value) throw new Error(`${name}_FILE names an empty file`);
  return value;
}
