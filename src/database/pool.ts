import { Socket } from 'node:net';
import pg from 'pg';
import type { Logger } from 'pino';
import { errorCode } from '../ocm/index.js';
import { DISK_FULL, READ_ONLY } from './outage.js';
import type { Session } from './session.js';
import { type Scope, setStatements, strictTypes } from './settings.js';

const SILENCE_SECONDS = 10;

export interface ConnectionConfig extends pg.PoolConfig {
  /** Runs on each new connection, or behind a pooler in each transaction that may write. It throws to refuse. */
  readonly guard?: (session: Session, scope: Scope) => Promise<void>;
}

/** A connection that has been checked out. */
export interface Connection {
  /** With a `name`, the statement is prepared once for each connection, where that is possible. */
  query<Row extends pg.QueryResultRow>(text: string, values?: unknown[], name?: string): Promise<pg.QueryResult<Row>>;
  release(): void;
}

/**
 * The server's side of our time limit: it stops work that we no longer wait for, and frees the locks of a replica that was
 * cut off in a transaction, after a minute unless the operator has set another time.
 */
function setUp(scope: Scope, schema: string): string {
  return `${setStatements(scope, schema, { statement_timeout: `${SILENCE_SECONDS - 1}s` })};
    select set_config('idle_in_transaction_session_timeout', '1min', ${scope === 'local'})
    where current_setting('idle_in_transaction_session_timeout') = '0'`;
}

/**
 * Our connections. Behind a pooler such as PgBouncer they keep no state: each statement runs in a transaction that
 * brings its own settings and locks, and none is prepared by name.
 */
export class Pool {
  /** How many statements have failed because the database is read-only or full. */
  refusedWrites = 0;
  readonly #pool: pg.Pool;
  readonly #guard: ConnectionConfig['guard'];
  readonly #begin: string;
  readonly #behindPooler = new WeakSet<Session>();

  constructor({ guard, ...config }: ConnectionConfig, schema: string, log: Logger) {
    this.#guard = guard;
    this.#begin = `begin isolation level read committed; ${setUp('local', schema)}`;
    const idle = new Set<pg.Client>();
    this.#pool = new pg.Pool({
      application_name: 'ocm-frontdoor',
      connectionTimeoutMillis: 5000,
      idleTimeoutMillis: 0,
      keepAlive: true,
      types: strictTypes,
      ...config,
      onConnect: async (client) => {
        // An error event without a listener ends the process. A busy connection reports through its query instead.
        client.on('error', () => {});
        // The idle ones have likely gone the same way, and each would cost another request the same wait.
        if (client instanceof pg.Client) onSilence(client, () => [client, ...idle].forEach(drop));
        if (await isBehindPooler(client)) return void this.#behindPooler.add(client);
        await client.query(setUp('session', schema));
        await guard?.(client, 'session');
      },
    });
    this.#pool
      .on('release', (_error, client) => idle.add(client))
      .on('acquire', (client) => idle.delete(client))
      .on('remove', (client) => idle.delete(client))
      .on('error', (error) => log.warn({ cause: error.message }, 'lost an idle database connection'));
  }

  async connect(): Promise<Connection> {
    const client = await this.#pool.connect();
    const send = this.#behindPooler.has(client)
      ? this.#statelessly(client)
      : (query: pg.QueryConfig) => client.query(query);
    let discard = false;
    return {
      query: (text, values, name) =>
        send({ text, values, name }).catch((error: unknown) => {
          const code = errorCode(error);
          if (code === READ_ONLY || code === DISK_FULL) this.refusedWrites += 1;
          // After a failover, a new connection may reach the new primary.
          discard ||= code === READ_ONLY || !(error instanceof pg.DatabaseError) || error.severity === 'FATAL';
          throw error;
        }),
      release: () => client.release(discard),
    };
  }

  async query<Row extends pg.QueryResultRow>(text: string, values?: unknown[], name?: string) {
    const connection = await this.connect();
    return connection.query<Row>(text, values, name).finally(connection.release);
  }

  end(): Promise<void> {
    return this.#pool.end();
  }

  #statelessly(client: Session): (query: pg.QueryConfig) => Promise<pg.QueryResult> {
    let inTransaction = false;
    return async ({ text, values }) => {
      if (inTransaction) {
        inTransaction = text !== 'commit' && text !== 'rollback';
        return client.query(text, values);
      }
      try {
        await client.query(this.#begin);
        if (!/^\s*select\b/.test(text)) await this.#guard?.(client, 'local');
        inTransaction = text === 'begin';
        if (inTransaction) return { command: 'BEGIN', rowCount: null, oid: 0, fields: [], rows: [] };
        const result = await client.query(text, values);
        await client.query('commit');
        return result;
      } catch (error) {
        await client.query('rollback').catch(() => {});
        throw error;
      }
    };
  }
}

/** A pooler gives its client a made-up process id, since the server's process changes. */
async function isBehindPooler(client: Session): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('select pg_backend_pid() as pid');
  return 'processID' in client && client.processID !== rows[0]?.pid;
}

/** A frozen server, or a network that drops packets, closes nothing: a query would wait for ever. */
function onSilence(client: pg.Client, act: () => void): void {
  const socket = client.connection.stream;
  if (!(socket instanceof Socket)) return;
  let answeredUpTo = socket.bytesWritten;
  client.on('drain', () => {
    answeredUpTo = socket.bytesWritten;
  });
  socket.setTimeout(SILENCE_SECONDS * 1000).on('timeout', () => {
    if (socket.bytesWritten !== answeredUpTo) act();
  });
}

function drop({ connection }: pg.Client): void {
  connection.stream.destroy(new Error(`Connection terminated after ${SILENCE_SECONDS} s without an answer`));
}
