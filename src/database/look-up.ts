import type pg from 'pg';

const MAX_UNDER_WAY = 2;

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
export function createLookUp(pool: pg.Pool): LookUp {
  const lanes = new Map<string, { waiting: Waiter[]; underWay: number }>();

  async function drain(statement: Statement, lane: { waiting: Waiter[]; underWay: number }): Promise<void> {
    while (lane.waiting.length > 0) {
      const batch = lane.waiting.splice(0);
      try {
        const { rows } = await pool.query<{ key: string }>({ ...statement, values: [batch.map(({ key }) => key)] });
        const found = new Map(rows.map((row) => [row.key, row]));
        for (const { key, resolve } of batch) resolve(found.get(key));
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    lane.underWay -= 1;
  }

  return <Row>(statement: Statement, key: string) =>
    new Promise<Row | undefined>((resolve, reject) => {
      const lane = lanes.get(statement.name) ?? { waiting: [], underWay: 0 };
      lanes.set(statement.name, lane);
      if (lane.waiting.push({ key, resolve, reject }) > 1 || lane.underWay >= MAX_UNDER_WAY) return;
      lane.underWay += 1;
      setImmediate(drain, statement, lane);
    });
}
