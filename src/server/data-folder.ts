import { randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, writeSync } from 'node:fs';
import { join, resolve } from 'node:path';

// The CLI reads these files too, so this module loads nothing else.

/** `url` says where the running server listens. */
export type FolderFile = 'admin-token' | 'secret-key' | 'url';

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
}

export function keptSecret(folder: string, name: FolderFile): string {
  const kept = readFolderFile(folder, name);
  if (kept) return kept;
  const secret = randomBytes(32).toString('hex');
  writeFolderFile(folder, name, secret);
  return secret;
}
