import { timingSafeEqual } from 'node:crypto';
import { hashSecret, newSecret } from '../keys/index.js';
import { Problem, parseForm } from '../ocm/index.js';
import { readBody } from '../request/index.js';
import { readCookie, writeCookie } from './cookies.js';
import type { Visit } from './visit.js';

export const FORM_TOKEN_FIELD = 'csrf';

/** The cookie that a form is tied to: the login, or for a form that needs none, one made for the purpose. */
export type Binding = 'login' | 'visitor';

const tokenOf = (cookie: string) => hashSecret(`form ${cookie}`).toString('base64url');

/** Ask for it once for each page, since it may set the cookie. */
export function formToken(visit: Visit, binding: Binding): string {
  const kept = readCookie(visit, binding);
  if (kept || binding === 'login') return tokenOf(kept ?? '');
  const made = newSecret();
  writeCookie(visit, binding, made);
  return tokenOf(made);
}

/** Reads a posted form, if it comes from one of our pages in this very browser. */
export async function readOwnForm(visit: Visit, binding: Binding): Promise<Map<string, string>> {
  const { c, deps } = visit;
  const form = parseForm(await readBody(c));
  const cookie = readCookie(visit, binding);
  const given = hashSecret(form.get(FORM_TOKEN_FIELD) ?? '');
  const fits = cookie !== undefined && timingSafeEqual(given, hashSecret(tokenOf(cookie)));
  // Under "no-referrer" a browser gives the origin of our own forms as "null".
  const ours =
    ['null', deps.site.origin].includes(c.req.header('origin') ?? 'null') &&
    ['same-origin', 'none'].includes(c.req.header('sec-fetch-site') ?? 'none');
  if (fits && ours) return form;
  throw new Problem(
    'forbidden',
    'this form is out of date or came from another site, so nothing was changed; reload its page, with cookies allowed',
  );
}
