import { type SelectQueryBuilder, sql } from 'kysely';
import { Problem } from '../ocm/index.js';

export interface PageRequest {
  readonly limit: number;
  readonly cursor?: string;
}

export interface Page<T> {
  items: T[];
  next: string | null;
}

/** Keyset paging: newest first by `seq`, or ascending by any other unique text column. */
export async function readPage<DB, TB extends keyof DB, Row, Item>(
  query: SelectQueryBuilder<DB, TB, Row>,
  key: keyof Row & string,
  { limit, cursor }: PageRequest,
  present: (row: Row) => Item,
): Promise<Page<Item>> {
  const newestFirst = key === 'seq';
  let paged = query.orderBy(sql.ref(key), newestFirst ? 'desc' : 'asc').limit(limit + 1);
  if (cursor !== undefined) {
    const after = Buffer.from(cursor, 'base64url').toString();
    if (encodeCursor(after) !== cursor || !(newestFirst ? /^\d{1,18}$/ : /^[^\0]+$/).test(after)) {
      throw new Problem('invalid_request', 'cursor: must be the "next" value of an earlier page');
    }
    paged = paged.where(sql.ref(key), newestFirst ? '<' : '>', after);
  }
  const rows = await paged.execute();
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(present), next: last ? encodeCursor(String(last[key])) : null };
}

function encodeCursor(key: string): string {
  return Buffer.from(key).toString('base64url');
}
