import pg from 'pg';
import { errorMessage, Problem } from '../ocm/index.js';

/** One connection, for work that holds a lock or a cursor across many statements. */
export type Session = pg.ClientBase;

/** Connects without migrating. The text of each value does not depend on how the server is set up. */
export async function withSession<T>(connection: pg.ClientConfig, work: (session: Session) => Promise<T>): Promise<T> {
  const client = new pg.Client({
    application_name: 'ocm-frontdoor upkeep',
    connectionTimeoutMillis: 5000,
    keepAlive: true,
    ...connection,
  });
  // The next query reports a lost connection.
  client.on('error', () => {});
  await client.connect().catch((error: unknown) => {
    const advice = 'check DATABASE_URL and that PostgreSQL is running';
    throw new Problem('unavailable', `cannot connect to the database: ${errorMessage(error)}; ${advice}`);
  });
  try {
    await client.query(`
      set datestyle = 'ISO, YMD'; set intervalstyle = postgres; set timezone = 'UTC'; set bytea_output = hex;
      set extra_float_digits = 3; set statement_timeout = 0; set idle_in_transaction_session_timeout = 0
    `);
    return await work(client);
  } finally {
    // This also takes back a transaction that is still open.
    await client.end();
  }
}

/** Reads a query of any size, some rows at a time. It needs a transaction. */
export async function* readInBatches<Row extends unknown[]>(session: Session, query: string): AsyncGenerator<Row[]> {
  await session.query(`declare batches no scroll cursor for ${query}`);
  for (;;) {
    const { rows } = await session.query<Row>({ text: 'fetch 250 from batches', rowMode: 'array' });
    if (rows.length === 0) break;
    yield rows;
  }
  await session.query('close batches');
}
