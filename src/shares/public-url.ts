// Peers and Protocol Servers know a share by the public URL under which it was made, so OCM_PUBLIC_URL must not change.
import { sql } from 'kysely';
import type { Database } from '../database/index.js';
import { Problem, parseServer, type Site } from '../ocm/index.js';
import type { ShareRow } from './record.js';

const BATCH = 5000;

/** This server as the share's peer and Protocol Servers know it. */
export function siteOf(current: Site, { public_url: origin }: Pick<ShareRow, 'public_url'>): Site {
  const server = origin && parseServer(origin);
  return origin && server ? { origin, server } : current;
}

/** A peer would take our message for a stranger's, and might even say yes to it. So the message waits. */
export function assertSameSite(current: Site, share: Pick<ShareRow, 'public_url'>): void {
  const { origin } = siteOf(current, share);
  if (origin !== current.origin) {
    throw new Problem(
      'unavailable',
      `this share was made under ${origin}, and waits until that is OCM_PUBLIC_URL again`,
    );
  }
}

/** Gives the current URL to the live shares for which an earlier release stored none. */
export async function storePublicUrl(db: Database, { origin }: Site): Promise<void> {
  const unknown = db
    .selectFrom('shares')
    .select('provider_id')
    .where('ended_at', 'is', null)
    .where('public_url', 'is', null);
  const update = db
    .updateTable('shares')
    .set({ public_url: origin })
    .where(sql<boolean>`provider_id = any (array(${unknown.limit(BATCH).forNoKeyUpdate().skipLocked()}))`);
  while (Number((await update.executeTakeFirst()).numUpdatedRows) === BATCH);
}

/** What is wrong, if shares that are live or that still owe messages were made under another URL. */
export async function publicUrlConflict(db: Database, { origin }: Site): Promise<string | undefined> {
  const { rows } = await sql<{ public_url: string }>`
    select public_url from shares where ended_at is null and (public_url < ${origin} or public_url > ${origin})
    union select public_url from outbox join shares on provider_id = subject where public_url <> ${origin}
    order by 1
  `.execute(db);
  if (rows.length === 0) return undefined;
  const others = rows.map(({ public_url }) => public_url).join(' and ');
  return `OCM_PUBLIC_URL is ${origin}, but shares were made under ${others}; they cannot be opened, and their revocations may wait`;
}
