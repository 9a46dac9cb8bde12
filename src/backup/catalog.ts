// What a database holds, as it says itself, so that a new migration needs no change here.
import pg from 'pg';
import { LEDGER, type Session } from '../database/index.js';

export const { escapeIdentifier: quoted } = pg;

export interface Column {
  readonly name: string;
  /** As SQL. */
  readonly type: string;
  /** As SQL, the sequence that numbers it. */
  readonly sequence: string | null;
}

export interface Table {
  readonly name: string;
  readonly columns: readonly Column[];
}

export const isSealed = (column: string) => column.endsWith('_sealed');

export async function hasLedger(session: Session): Promise<boolean> {
  return (await session.query('select where to_regclass($1) is not null', [LEDGER])).rowCount === 1;
}

export async function appliedMigrations(session: Session): Promise<string[]> {
  if (!(await hasLedger(session))) return [];
  const { rows } = await session.query<{ name: string }>(`select name from ${LEDGER} order by name collate "C"`);
  return rows.map(({ name }) => name);
}

/** The tables beside the ledger that have its owner, without the columns that are computed. */
export async function listTables(session: Session): Promise<Table[]> {
  const { rows } = await session.query<Table>(
    `select t.relname as name, json_agg(json_build_object(
        'name', attname,
        'type', format_type(atttypid, atttypmod),
        'sequence', pg_get_serial_sequence(t.oid::regclass::text, attname)
      ) order by attnum) as columns
    from pg_class ledger
    join pg_class t using (relnamespace, relowner)
    join pg_attribute on attrelid = t.oid and attnum > 0 and not attisdropped and attgenerated = ''
    where ledger.oid = to_regclass($1) and t.relkind = 'r' and t.relname not in ($1, $1 || '_lock')
      and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = t.oid and deptype = 'e')
    group by t.relname order by t.relname`,
    [LEDGER],
  );
  return rows;
}

/** Drops the tables' foreign keys, so that rows can come in any order. Returns what adds and checks them again. */
export async function liftForeignKeys(session: Session, tables: readonly string[]): Promise<() => Promise<void>> {
  const { rows } = await session.query<{ drop: string; add: string }>(
    `select format('alter table %s drop constraint %I', conrelid::regclass, conname) as drop,
      format('alter table %s add constraint %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) as add
    from pg_constraint where contype = 'f' and conrelid = any ($1::regclass[])`,
    [tables.map(quoted)],
  );
  for (const { drop } of rows) await session.query(drop);
  return async () => {
    for (const { add } of rows) await session.query(add);
  };
}
