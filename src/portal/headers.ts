import type { Site } from '../ocm/index.js';

/** Ours has no script at all. */
const POLICY = "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

export const PAGE_HEADERS = {
  'Content-Security-Policy': `${POLICY}; form-action 'self'`,
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
  'X-Frame-Options': 'DENY',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Robots-Tag': 'noindex',
};

/** For bytes that are not ours: even if a browser shows them, nothing in them runs. */
export const INERT_POLICY = "default-src 'none'; frame-ancestors 'none'; sandbox";

/** For a page whose form ends at another server. Browsers check each of its redirects too, and we cannot know those. */
export function leavingPolicy({ origin }: Site): string {
  return `${POLICY}; form-action 'self' https:${origin.startsWith('http:') ? ' http:' : ''}`;
}
