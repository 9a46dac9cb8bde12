import { outageOf } from './outage.js';
import type { Pool } from './pool.js';

const HEALTHY_FOR_MS = 30_000;
const FAILED_FOR_MS = 1000;

/** Resolves if the database answers and takes writes, and otherwise throws a problem that says why not. */
export type HealthCheck = (options?: { fresh: boolean }) => Promise<void>;

/**
 * Only a write that needs new space shows a full disk. That probe costs some rows in the catalog, and anyone may ask for
 * the check, so its outcome is reused for a while, or until one of our own writes is refused.
 */
export function createHealthCheck(pool: Pool): HealthCheck {
  let last: { outcome: Promise<void>; until: number; refusedWrites: number } | undefined;

  function probeWrite(fresh: boolean): Promise<void> {
    if (!fresh && last && last.until > Date.now() && last.refusedWrites === pool.refusedWrites) return last.outcome;
    const outcome = pool.query('create temporary table write_probe on commit drop as select 1').then(
      () => {},
      (error: unknown) => {
        // A role that may not make temporary tables learns nothing here.
        if (!outageOf(error)) return;
        Object.assign(probe, { until: Date.now() + FAILED_FOR_MS, refusedWrites: pool.refusedWrites });
        throw error;
      },
    );
    const probe = { outcome, until: Date.now() + HEALTHY_FOR_MS, refusedWrites: pool.refusedWrites };
    last = probe;
    return outcome;
  }

  return async ({ fresh } = { fresh: false }) => {
    try {
      const { rows } = await pool.query<{ mode: string }>("select current_setting('transaction_read_only') as mode");
      await probeWrite(fresh || rows[0]?.mode === 'on');
    } catch (error) {
      throw outageOf(error) ?? error;
    }
  };
}
