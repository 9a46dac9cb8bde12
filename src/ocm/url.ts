import { textAs } from './fields.js';

const MAX_URL_LENGTH = 2048;

/** An http or https URL with no credentials and no fragment; relative ones need a `base`. */
export function parseWebUrl(text: string, base?: string): URL | undefined {
  const url = URL.parse(text, base);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) return undefined;
  url.hash = '';
  return url.href.length <= MAX_URL_LENGTH ? url : undefined;
}

/** Joins with exactly one slash. */
export function joinUrl(base: string, path: string): string {
  return `${base.replace(/\/+$/, '')}/${path.replace(/^\/+/, '')}`;
}

/** A URL to which paths are appended, so it has no query. */
export const baseUrlField = textAs((text) => {
  const href = parseWebUrl(text)?.href;
  return href?.includes('?') ? undefined : href;
}, 'must be an http or https URL without credentials or a query');

export const urlField = textAs((text) => parseWebUrl(text)?.href, 'must be an http or https URL without credentials');

/**
 * Drops the empty and `.` segments of an absolute path, which change nothing about where it leads. `..` is kept for the
 * caller to refuse, and so is the encoding of every name.
 */
export function normalizePath(path: string): string {
  return path.replace(/\/(?:\.|%2e)?(?=\/)/gi, '').replace(/\/(?:\.|%2e)$/i, '/');
}
