// A path that someone pasted can mean several things, and only the storage can tell which of them exists.
import { unescape as decodeName } from 'node:querystring';
import { QUOTES, unquote } from './pasted.js';

/** The names in a path, without those that lead nowhere. */
export function namesOfPath(path: string): string[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}

/** The likeliest reading: without quotes, a leading `~`, a shell's escapes and Windows' backslashes. */
export function cleanPath(text: string): string {
  const bare = unquote(text, QUOTES).replace(/^~(?=[/\\])/, '');
  return bare.replace(/\\([ ()&'])/g, '$1').replaceAll('\\', '/');
}

/**
 * Finds what a path means that does not exist as it is written. Besides `cleanPath`, it tries percent-decoding, and each
 * name in both Unicode forms: macOS decomposes accents, and other systems do not. It never gives the root or a `..`.
 */
export async function findPastedPath(
  text: string,
  exists: (names: readonly string[]) => Promise<boolean>,
): Promise<string[] | undefined> {
  const cleaned = cleanPath(text);
  for (const path of new Set([text, unquote(text, QUOTES), cleaned, decodeName(cleaned)])) {
    const names = namesOfPath(path);
    const found = names.length > 0 && !names.includes('..') && (await findNames(names, exists));
    if (found) return found;
  }
  return undefined;
}

async function findNames(names: readonly string[], exists: (names: readonly string[]) => Promise<boolean>) {
  const found: string[] = [];
  for (const [depth, name] of names.entries()) {
    for (const form of new Set([name, name.normalize('NFC'), name.normalize('NFD')])) {
      if (found.length === depth && (await exists([...found, form]))) found.push(form);
    }
    if (found.length === depth) return undefined;
  }
  return found;
}

/** What is wrong with a path that cannot be within a storage at all, as the rest of a sentence about it. */
export function foreignPathHint(text: string): string | undefined {
  const bare = unquote(text);
  if (/^(?:[a-z]:[/\\]|\\\\|file:|smb:)/i.test(bare)) return 'looks like a path on another computer';
  return /^https?:\/\//i.test(bare) ? 'looks like a web address' : undefined;
}

/** The last name in the path. */
export function defaultShareName(path: string): string {
  return namesOfPath(cleanPath(path)).at(-1) ?? path;
}
