// oCIS and OpenCloud ignore the token that a server gives a lock. They propose one of their own in the body of LOCK,
// and go on to use that. It is kept beside ours, and counts only for the share that took the lock.
import type { IncomingMessage } from 'node:http';
import { Problem } from '../../ocm/index.js';
import type { Visit } from './visit.js';
import { childrenOf, type Element } from './xml.js';

/** The longest lock id that WOPI allows. */
const MAX_TOKEN_LENGTH = 1024;
/** RFC 4918's token for "a lock that does not exist", so that a condition on it fails. */
const NO_LOCK = 'DAV:no-lock';

export function proposedToken(lockinfo: Element): string | undefined {
  const token = childrenOf(childrenOf(lockinfo, 'locktoken')[0], 'href')[0]?._;
  if (typeof token !== 'string') return undefined;
  if (token.length > MAX_TOKEN_LENGTH)
    throw new Problem('too_large', `a lock token can have ${MAX_TOKEN_LENGTH} characters at most`);
  return token.trim() || undefined;
}

/** Rewrites the ways in which they present a token into those of RFC 4918, with our own token. */
export function translateLockHeaders({ method, headers }: IncomingMessage, { locks, shared, mount }: Visit): void {
  const path = mount.pathOf(mount.names) ?? '';
  const ours = (given: string) =>
    locks.covering(path).find((lock) => lock.holder === shared.id && [lock.clientToken, lock.token].includes(given))
      ?.token;
  const presented = /^<(.+)>$/.exec(String(headers['lock-token'] ?? ''))?.[1];
  if (presented && method === 'UNLOCK') headers['lock-token'] = `<${ours(presented) ?? presented}>`;
  // They name the lock of an upload in Lock-Token, and not in If.
  if (presented && method === 'PUT') headers.if ??= `(<${ours(presented) ?? NO_LOCK}>)`;
  // Their refresh lacks the angle brackets.
  const bare = method === 'LOCK' && /^\((?!\s*(?:Not\s*)?[<[])(.+)\)$/.exec(String(headers.if ?? ''))?.[1];
  if (bare) headers.if = `(<${ours(bare) ?? NO_LOCK}>)`;
}
