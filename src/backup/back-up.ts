import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { LEDGER, nextTransaction, readInBatches, type Session } from '../database/index.js';
import { Problem } from '../ocm/index.js';
import { type StorageSettings, withDatabase } from '../server/index.js';
import { appliedMigrations, hasLedger, listTables, quoted, type Table } from './catalog.js';
import { FORMAT, line, type Row, type Summary } from './format.js';

/** Writes the database as it is at one moment, and at the level of migration that it has. Servers work on meanwhile. */
export function backUp(storage: StorageSettings, output: Writable, signal?: AbortSignal): Promise<Summary> {
  return withDatabase(storage, { create: false }, async ({ session }) => {
    const { migrations, tables } = await takeSnapshot(session);
    const createdAt = new Date().toISOString();
    const rows: Record<string, number> = {};

    async function* lines() {
      yield line({ ...FORMAT, createdAt, migrations });
      for (const table of tables) {
        const columns = table.columns.map(({ name }) => name);
        yield line({ table: table.name, columns, sequences: await readSequences(session, table) });
        const query = `select ${columns.map((name) => `${quoted(name)}::text`)} from only ${quoted(table.name)}`;
        let count = 0;
        for await (const batch of readInBatches<Row>(session, query)) {
          count += batch.length;
          yield batch.map(line).join('');
        }
        rows[table.name] = count;
      }
      await nextTransaction(session);
      yield line({ end: true, rows: Object.values(rows).reduce((sum, count) => sum + count, 0) });
    }

    await pipeline(lines, createGzip(), output, { signal });
    return { createdAt, migrations, rows };
  });
}

async function takeSnapshot(session: Session): Promise<{ migrations: string[]; tables: Table[] }> {
  const unused = () => new Problem('not_found', 'no server has used this database, so there is nothing to back up');
  if (!(await hasLedger(session))) throw unused();
  // The snapshot is taken after this lock, and so after any restore that is under way.
  await nextTransaction(session, 'repeatable read, read only');
  await session.query(`lock table ${LEDGER} in access share mode`);
  const migrations = await appliedMigrations(session);
  if (migrations.length === 0) throw unused();
  const tables = await listTables(session);
  const names = tables.map(({ name }) => quoted(name));
  await session.query(`lock table ${names} in access share mode`);
  // To our snapshot, a table that was rewritten just before its lock would look empty.
  const rewritten = await session.query(
    'select from pg_class where oid = any ($1::regclass[]) and relfilenode <> pg_relation_filenode(oid)',
    [names],
  );
  if (rewritten.rowCount) throw new Problem('conflict', 'the database was being migrated; try again');
  return { migrations, tables };
}

/** Sequences know no snapshot. They can only be further on, which leaves a gap and does no harm. */
async function readSequences(session: Session, { columns }: Table): Promise<Record<string, string>> {
  const sequences: Record<string, string> = {};
  for (const { name, sequence } of columns) {
    if (!sequence) continue;
    const { rows } = await session.query<{ last: string }>(
      `select last_value::text as last from ${sequence} where is_called`,
    );
    if (rows[0]) sequences[name] = rows[0].last;
  }
  return sequences;
}
