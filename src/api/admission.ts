import { timingSafeEqual } from 'node:crypto';
import type { Context } from 'hono';
import { LRUCache } from 'lru-cache';
import { type ApiToken, findApiToken, type Scope } from '../api-tokens/index.js';
import type { Database } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import { bearerChallenge, Problem } from '../ocm/index.js';
import type { Env } from '../request/index.js';
import type { Operation } from './operation.js';

/** The scopes besides `admin` that allow a call. No `GET` gives out a secret. */
export function scopesFor({ method, path }: Pick<Operation, 'method' | 'path'>): Scope[] {
  const aboutShares = /^\/(shares|received|requests|invites|contacts)\b/.test(path);
  return [...(method === 'GET' ? (['read-only'] as const) : []), ...(aboutShares ? (['shares'] as const) : [])];
}

/** Returns the check of a request's bearer token, which in turn returns the name of its holder for the audit log. */
export function createAdmission(db: Database, adminToken: string) {
  const expected = hashSecret(adminToken);
  const scrapers = new LRUCache<string, ApiToken>({ max: 64 });
  /** Metrics matter most while the database is away, so a token that could scrape before then still can. */
  const findScraper = async (given: string) => {
    const key = hashSecret(given).toString('hex');
    try {
      const token = await findApiToken(db, given);
      scrapers.set(key, token);
      return token;
    } catch (error) {
      if (!scrapers.has(key)) throw error;
      return scrapers.get(key);
    }
  };
  return async (c: Context<Env>, allowed: readonly Scope[]): Promise<string> => {
    const given = /^Bearer +(\S+)$/i.exec(c.req.header('authorization') ?? '')?.[1];
    const isAdmin = given !== undefined && timingSafeEqual(hashSecret(given), expected);
    const token =
      given && !isAdmin ? await (c.req.path === '/metrics' ? findScraper(given) : findApiToken(db, given)) : undefined;
    if (!isAdmin && !token) {
      c.header('WWW-Authenticate', bearerChallenge(c.req.header('authorization')));
      throw new Problem(
        'unauthenticated',
        'the admin token or API token is missing or wrong; send "Authorization: Bearer <token>"',
      );
    }
    c.set('proven', true);
    if (!token) return 'admin';
    const needed = [...allowed, 'admin'];
    if (token.scopes.some((held) => needed.includes(held))) return `token:${token.name}`;
    c.header('WWW-Authenticate', 'Bearer error="insufficient_scope"');
    throw new Problem(
      'forbidden',
      `the token "${token.name}" lacks the scope for this; it needs ${needed.join(' or ')}`,
    );
  };
}
