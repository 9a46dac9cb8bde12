// Every setting of PostgreSQL that our queries depend on. None is left to the server's default.
import pg from 'pg';
import { Problem } from '../ocm/index.js';

/** Kysely's record of the migrations that have run. */
export const LEDGER = 'kysely_migration';

const FIXED = {
  datestyle: 'ISO, YMD',
  intervalstyle: 'postgres',
  timezone: 'UTC',
  bytea_output: 'hex',
  extra_float_digits: '3',
  standard_conforming_strings: 'on',
  array_nulls: 'on',
  lock_timeout: '0',
  default_transaction_isolation: 'read committed',
};

/** `local` lasts for one transaction. A pooler gives each transaction another connection, on which nothing may stay. */
export type Scope = 'session' | 'local';

export function setStatements(scope: Scope, schema: string, more: Readonly<Record<string, string>>): string {
  const sets = Object.entries({ ...FIXED, ...more }).map(([name, value]) => `set ${scope} ${name} = '${value}'`);
  return [...sets, `set ${scope} search_path = ${pg.escapeIdentifier(schema)}`].join('; ');
}

/**
 * The schema that holds our tables, or that will. Once they exist, they are found even if the server's search path no
 * longer leads to them. A search path in DATABASE_URL is followed as it is.
 */
export async function findSchema(client: pg.ClientBase): Promise<string> {
  const { rows } = await client.query<{ found: string | null; owned: string[]; first: string | null }>(`
    select current_schema() as first,
      (select nspname from pg_class join pg_namespace n on n.oid = relnamespace where pg_class.oid = to_regclass('${LEDGER}')) as found,
      array(
        select schemaname::text from pg_tables where tablename = '${LEDGER}' and tableowner = current_user
          and (select source from pg_settings where name = 'search_path') <> 'client' order by 1
      ) as owned`);
  const { found, owned = [], first } = rows[0] ?? {};
  if (!found && owned.length > 1) {
    const advice = 'put the right one on the search path of its role';
    throw new Problem('unavailable', `the database has our tables in the schemas ${owned.join(' and ')}; ${advice}`);
  }
  return found ?? owned[0] ?? first ?? 'public';
}

const parseTime: (text: string) => unknown = pg.types.getTypeParser(pg.types.builtins.TIMESTAMPTZ);

/** The driver reads a time in another date style as null, which would mean "not revoked" or "no expiry". */
export const strictTypes = new pg.TypeOverrides();
strictTypes.setTypeParser(pg.types.builtins.TIMESTAMPTZ, (text: string) => {
  const time = parseTime(text);
  if (time === null) throw new Error(`the database gave a time that is not in ISO format: ${text}`);
  return time;
});
