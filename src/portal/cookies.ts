import { getCookie, setCookie } from 'hono/cookie';
import type { Site } from '../ocm/index.js';
import type { Visit } from './visit.js';

type Purpose = 'login' | 'visitor' | `attempt-${string}`;

/** Browsers ignore the port, and trials run several front doors on localhost. `__Host-` keeps sibling hosts out. */
function prefixOf({ origin }: Site): string {
  const { protocol, port } = new URL(origin);
  return `${protocol === 'https:' ? '__Host-' : ''}frontdoor${port}-`;
}

export function readCookie({ c, deps }: Visit, purpose: Purpose): string | undefined {
  return getCookie(c, prefixOf(deps.site) + purpose) || undefined;
}

/** Without `maxAge` it ends with the browser's session. Lax, so that it comes along on a link from elsewhere. */
export function writeCookie({ c, deps }: Visit, purpose: Purpose, value: string, maxAge?: number): void {
  const secure = deps.site.origin.startsWith('https:');
  setCookie(c, prefixOf(deps.site) + purpose, value, { path: '/', httpOnly: true, sameSite: 'Lax', secure, maxAge });
}

export function dropCookie(visit: Visit, purpose: Purpose): void {
  writeCookie(visit, purpose, '', 0);
}

/** The sign-ins that this browser has under way, the oldest first. */
export function attemptCookies({ c, deps }: Visit): Purpose[] {
  const prefix = `${prefixOf(deps.site)}attempt-`;
  return Object.keys(getCookie(c))
    .filter((name) => name.startsWith(prefix))
    .map((name): Purpose => `attempt-${name.slice(prefix.length)}`);
}
