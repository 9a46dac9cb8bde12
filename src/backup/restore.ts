import type { Readable } from 'node:stream';
import type { Session } from '../database/index.js';
import { createVault } from '../keys/index.js';
import { errorMessage, excerpt, Problem } from '../ocm/index.js';
import { readFolderFile, type StorageSettings, withDatabase } from '../server/index.js';
import { isSealed, liftForeignKeys, listTables, quoted, type Table } from './catalog.js';
import { type Batch, readBackup, type Summary } from './format.js';
import { migrateTo, PROGRAMS, type Program, programOf, tablesMadeBy } from './schema.js';
import { clearTarget } from './target.js';

const KEY_ADVICE = 'set it to the key that the server had when the backup was made (secret-key in its data folder)';

export interface RestoreOptions {
  readonly force?: boolean;
  readonly programs?: readonly Program[];
}

export interface Restored extends Summary {
  /** Tables in the backup that no migration makes. */
  readonly leftOut: readonly string[];
}

/** Reads a backup through, and tries the secret key on it. It needs no database. */
export async function checkBackup(storage: StorageSettings, input: Readable): Promise<Summary> {
  const { read } = await openBackup(storage, input, PROGRAMS);
  return read(async () => {});
}

/** In one transaction: makes the tables as they were when the backup was made, fills them, and migrates. */
export async function restore(
  storage: StorageSettings,
  input: Readable,
  { force = false, programs = PROGRAMS }: RestoreOptions = {},
): Promise<Restored> {
  const { level, program, secretKey, read } = await openBackup(storage, input, programs);
  return withDatabase(storage, { create: true }, async ({ session }) => {
    await clearTarget(session, { programs, program, secretKey, force });
    const ours = await tablesMadeBy(session, program, level);
    await migrateTo(session, program, level);
    const tables = (await listTables(session)).filter(({ name }) => ours.includes(name));
    const checkForeignKeys = await liftForeignKeys(session, ours);
    // A migration may have put in rows of its own.
    await session.query(`truncate ${ours.map(quoted)}`);

    const { rows, ...summary } = await read(async (batch) => {
      const table = tables.find(({ name }) => name === batch.heading.table);
      if (table) await load(session, table, batch);
    });
    const missing = ours.find((name) => !Object.hasOwn(rows, name));
    if (missing) throw new Problem('invalid_request', `the backup lacks the table ${missing}`);
    await checkForeignKeys();
    await migrateTo(session, program);
    await session.query(`analyze ${(await listTables(session)).map(({ name }) => quoted(name))}`);
    return {
      ...summary,
      rows: Object.fromEntries(Object.entries(rows).filter(([name]) => ours.includes(name))),
      leftOut: Object.keys(rows).filter((name) => !ours.includes(name)),
    };
  });
}

async function openBackup(storage: StorageSettings, input: Readable, programs: readonly Program[]) {
  const { header, batches } = await readBackup(input);
  const { createdAt, migrations } = header;
  const program = programOf(programs, migrations, 'the backup', 'restore it with that release or a later one');
  const secretKey = storage.secretKey ?? (storage.databaseUrl ? '' : readFolderFile(storage.dataFolder, 'secret-key'));
  if (!secretKey) throw new Problem('invalid_request', `OCM_SECRET_KEY is needed; ${KEY_ADVICE}`);
  const vault = createVault(secretKey);

  /** Damage can look like a wrong key or a bad row, so those are reported only of a file that is sound. */
  async function read(take: (batch: Batch) => Promise<void>): Promise<Summary> {
    const rows = new Map<string, number>();
    let sealed: string | null | undefined;
    let failure: unknown;
    for await (const batch of batches) {
      const { table } = batch.heading;
      rows.set(table, (rows.get(table) ?? 0) + batch.rows.length);
      sealed ??= sealedKey(batch);
      if (failure === undefined) failure = await take(batch).catch((error: unknown) => error);
    }
    if (failure !== undefined) throw failure;
    if (sealed && !(await vault.open(sealed).catch(() => undefined)))
      throw new Problem('invalid_request', `OCM_SECRET_KEY does not fit this backup; ${KEY_ADVICE}`);
    return { createdAt, migrations, rows: Object.fromEntries(rows) };
  }

  return { level: migrations.length, program, secretKey, read };
}

/** Every server has a private key, and tries its secret key on that when it starts. */
function sealedKey({ heading, rows }: Batch): string | null | undefined {
  const place = heading.table === 'keys' ? heading.columns.findIndex(isSealed) : -1;
  return rows.find((row) => row[place])?.[place];
}

async function load(session: Session, table: Table, { heading, rows }: Batch): Promise<void> {
  const misfit = (why: string) => new Problem('invalid_request', `cannot restore the table ${table.name}: ${why}`);
  const columns = heading.columns.map((name) => {
    const column = table.columns.find((known) => known.name === name);
    if (!column) throw misfit(`no migration makes its column "${excerpt(name)}"`);
    return column;
  });
  try {
    await session.query(
      `insert into ${quoted(table.name)} (${columns.map(({ name }) => quoted(name))}) overriding system value
      select ${columns.map(({ type }, i) => `(value ->> ${i})::${type}`)} from jsonb_array_elements($1)`,
      [JSON.stringify(rows)],
    );
    for (const { name, sequence } of columns) {
      const last = heading.sequences[name];
      if (sequence && last) await session.query('select setval($1, $2)', [sequence, last]);
    }
  } catch (error) {
    throw misfit(excerpt(errorMessage(error)));
  }
}
