import pg from 'pg';
import { errorMessage, Problem } from '../ocm/index.js';
import { findSchema, setStatements, strictTypes } from './settings.js';

/** One connection, for work that holds a lock or a cursor across many statements. */
export type Session = pg.ClientBase;

/** Connects without migrating. All of `work` is one transaction, unless it commits sooner, so it also works through a pooler. */
export async function withSession<T>(connection: pg.ClientConfig, work: (session: Session) => Promise<T>): Promise<T> {
  const client = new pg.Client({
    application_name: 'ocm-frontdoor upkeep',
    connectionTimeoutMillis: 5000,
    keepAlive: true,
    types: strictTypes,
    ...connection,
  });
  // The next query reports a lost connection.
  client.on('error', () => {});
  try {
    await client.connect().catch((error: unknown) => {
      const reason = errorMessage(error).includes('client password must be')
        ? 'it wants a password; add one to DATABASE_URL'
        : `${errorMessage(error)}; check DATABASE_URL and that PostgreSQL is running`;
      throw new Problem('unavailable', `cannot connect to the database: ${reason}`);
    });
    await begin(client);
    const result = await work(client);
    await client.query('commit');
    return result;
  } finally {
    // This also takes back a transaction that is still open.
    await client.end();
  }
}

/** Commits the session's transaction, and begins the next. */
export async function nextTransaction(session: Session, isolation?: string): Promise<void> {
  await session.query('commit');
  await begin(session, isolation);
}

async function begin(session: Session, isolation = 'read committed'): Promise<void> {
  const unlimited = { statement_timeout: '0', idle_in_transaction_session_timeout: '0' };
  const settings = setStatements('local', await findSchema(session), unlimited);
  await session.query(`begin isolation level ${isolation}; ${settings}`);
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
