// Peers and Protocol Servers know a share by the public URL under which it was made, so OCM_PUBLIC_URL must not change.

import { sql } from 'kysely';
import type { Database } from '../database/index.js';
import { Problem, parseServer, type Site } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import type { ShareRow } from './record.js';

const BATCH = 2000;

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

/**
 * Returns a sweep that fills in the URL of the live shares for which an earlier release stored none. A relayed share has it
 * in its address; any other is taken to have the current one.
 */
export function createPublicUrlBackfill(): (deps: Deps) => Promise<void> {
  let isDone = false;
  return async ({ db, site }) => {
    if (isDone) return;
    const { numAffectedRows } = await sql`
      update shares set public_url = coalesce((
        select substring(entry ->> 'uri' from '^https?://[^/]+') from routes, jsonb_array_elements(entries) entry
        where routes.provider_id = shares.provider_id and entry ->> 'relayed' = 'true' limit 1
      ), ${site.origin})
      where provider_id = any (array(
        select provider_id from shares where ended_at is null and public_url is null limit ${BATCH} for no key update skip locked
      ))
    `.execute(db);
    isDone = numAffectedRows === 0n;
  };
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
