import { outageOf } from './outage.js';
import type { Pool } from './pool.js';

/**
 * A query that takes an array of keys as `$1`, and gives each row's key as the column `key`. It should read them through
 * a subquery: if PostgreSQL can see that there are only a few, it plans the query anew each time, at thrice the cost.
 */
export interface Statement {
  readonly name: string;
  readonly text: string;
}

export type LookUp = <Row>(statement: Statement, key: string) => Promise<Row | undefined>;

interface Waiter {
  readonly key: string;
  resolve(row: unknown): void;
  reject(error: unknown): void;
}

/**
 * For the hot path: the look-ups that wait at the same moment share one prepared query. None joins a query that has
 * already left, so each sees all that was committed before it was asked for.
 */
export function createLookUp(pool: Pool): LookUp {
  /** By statement, while one of its queries is under way or about to be. */
  const lanes = new Map<string, Waiter[]>();

  async function drain(statement: Statement, waiting: Waiter[]): Promise<void> {
    while (waiting.length > 0) {
      const batch = waiting.splice(0);
      try {
        const { rows } = await pool.query<{ key: string }>(
          statement.text,
          [batch.map(({ key }) => key)],
          statement.name,
        );
        const found = new Map(rows.map((row) => [row.key, row]));
        for (const { key, resolve } of batch) resolve(found.get(key));
      } catch (error) {
        // Those who came meanwhile would wait out the same outage once more.
        for (const { reject } of [...batch, ...(outageOf(error) ? waiting.splice(0) : [])]) reject(error);
      }
    }
    lanes.delete(statement.name);
  }

  return <Row>(statement: Statement, key: string) =>
    new Promise<Row | undefined>((resolve, reject) => {
      const waiting = lanes.get(statement.name) ?? [];
      waiting.push({ key, resolve, reject });
      if (lanes.has(statement.name)) return;
      lanes.set(statement.name, waiting);
      setImmediate(drain, statement, waiting);
    });
}
