import { isDeepStrictEqual } from 'node:util';
import { sql } from 'kysely';
import { z } from 'zod';
import { type Author, record } from '../audit/index.js';
import { lockName, type Tx } from '../database/index.js';
import type { Outbox } from '../outbox/index.js';
import { readSheet, type SheetUser } from './sheet.js';
import { encodingField } from './sheet-text.js';
import type { UserRow } from './users.js';

const BATCH = 2000;

export const importQuery = z.strictObject({
  dryRun: z.stringbool('must be true or false').default(false).describe('Check and count, but change nothing'),
  encoding: encodingField.optional().describe('For a file without a byte-order mark, such as windows-1250'),
});

export const importView = z
  .object({
    dryRun: z.boolean(),
    created: z.int(),
    updated: z.int(),
    unchanged: z.int(),
    encoding: z.string(),
    notes: z.array(z.string()).describe('What was assumed or ignored'),
  })
  .meta({ id: 'Import' });

type Counts = Record<'created' | 'updated' | 'unchanged', number>;

/** Adds and updates the users of a CSV file, all or none. It removes nobody. */
export async function importUsers(
  deps: Author & { readonly outbox: Outbox },
  file: Buffer,
  { dryRun, encoding: given }: z.output<typeof importQuery>,
): Promise<z.infer<typeof importView>> {
  const { users, encoding, notes } = await readSheet(file, given);
  const counts: Counts = { created: 0, updated: 0, unchanged: 0 };
  await deps.outbox.commit(async (tx) => {
    // Two imports in different orders would deadlock.
    if (!dryRun) await lockName(tx, 'user import');
    for (let start = 0; start < users.length; start += BATCH) {
      const changed = await compare(tx, users.slice(start, start + BATCH), counts, dryRun);
      if (!dryRun && changed.length > 0) await save(tx, changed);
    }
    if (!dryRun) await record(tx, deps, { action: 'users.imported', detail: counts });
  });
  return { dryRun, ...counts, encoding, notes };
}

type Details = Pick<UserRow, 'id' | 'display_name' | 'email' | 'ssh_keys'>;

/** Counts the users, and gives those that are new or differ, with what the file lacks filled in. */
async function compare(tx: Tx, users: readonly SheetUser[], counts: Counts, dryRun: boolean): Promise<Details[]> {
  const query = tx
    .selectFrom('users')
    .select(['id', 'display_name', 'email', 'ssh_keys'])
    .where(sql<boolean>`id = any (${users.map(({ id }) => id)})`);
  const known = new Map((await (dryRun ? query : query.forNoKeyUpdate()).execute()).map((row) => [row.id, row]));
  return users.flatMap(({ id, displayName, email, sshKeys }) => {
    const old = known.get(id);
    const row = {
      id,
      display_name: displayName ?? old?.display_name ?? id,
      email: email === undefined ? (old?.email ?? null) : email,
      ssh_keys: sshKeys ?? old?.ssh_keys ?? [],
    };
    const outcome = !old ? 'created' : isDeepStrictEqual(row, old) ? 'unchanged' : 'updated';
    counts[outcome] += 1;
    return outcome === 'unchanged' ? [] : [row];
  });
}

async function save(tx: Tx, rows: readonly Details[]): Promise<void> {
  await sql`
    insert into users (id, display_name, email, ssh_keys)
    select * from json_to_recordset(${JSON.stringify(rows)}) as (id text, display_name text, email text, ssh_keys text[])
    on conflict (id) do update
    set display_name = excluded.display_name, email = excluded.email, ssh_keys = excluded.ssh_keys
  `.execute(tx);
}
