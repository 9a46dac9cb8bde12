import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Database, type Page, type PageRequest, readPage } from '../database/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import { labelField, Problem } from '../ocm/index.js';

export const scope = z.enum(['read-only', 'shares', 'metrics', 'admin']);
export type Scope = z.infer<typeof scope>;

export const apiTokenInput = z.strictObject({
  name: labelField,
  scopes: z.array(scope).min(1, 'must name at least one scope').max(8),
});
export const apiTokenView = z
  .object({ name: z.string(), scopes: z.array(z.string()), createdAt: z.iso.datetime() })
  .meta({ id: 'ApiToken' });
export const newApiTokenView = apiTokenView
  .extend({ token: z.string() })
  .meta({ id: 'NewApiToken', description: 'The token is shown this once: only its hash is kept' });
export type ApiToken = z.infer<typeof apiTokenView>;

function present({ name, scopes, created_at }: Selectable<Tables['api_tokens']>): ApiToken {
  return { name, scopes, createdAt: created_at.toISOString() };
}

export async function createApiToken(db: Database, { name, scopes }: z.output<typeof apiTokenInput>, now: Date) {
  const token = newSecret();
  const row = await db
    .insertInto('api_tokens')
    .values({ name, scopes: [...new Set(scopes)], token_hash: hashSecret(token), created_at: now })
    .onConflict((conflict) => conflict.doNothing())
    .returningAll()
    .executeTakeFirstOrThrow(
      () => new Problem('conflict', `there is already a token "${name}"; revoke it first, or choose another name`),
    );
  return { ...present(row), token };
}

export function listApiTokens(db: Database, page: PageRequest): Promise<Page<ApiToken>> {
  return readPage(db.selectFrom('api_tokens').selectAll(), 'name', page, present);
}

export async function revokeApiToken(db: Database, name: string): Promise<ApiToken> {
  const missing = () => new Problem('not_found', `there is no token "${name}"; see "frontdoor token list"`);
  return present(
    await db.deleteFrom('api_tokens').where('name', '=', name).returningAll().executeTakeFirstOrThrow(missing),
  );
}

export async function findApiToken(db: Database, token: string): Promise<ApiToken | undefined> {
  const row = await db
    .selectFrom('api_tokens')
    .selectAll()
    .where('token_hash', '=', hashSecret(token))
    .executeTakeFirst();
  return row && present(row);
}
