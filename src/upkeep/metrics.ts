import { setTimeout as sleep } from 'node:timers/promises';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { type Problem, TOKEN_PATH } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { outboxBacklog, pairingHealth } from './status.js';

/** A scrape waits this long for the pairings, and then gives what was last known. */
const HEALTH_WAIT_MS = 3000;

export type Metrics = ReturnType<typeof createMetrics>;

/** No label comes from a request: routes are patterns, reasons a fixed list, and pairings the operator's. */
export function createMetrics(deps: Deps) {
  const registry = new Registry();
  const named = (name: string, help: string, ...labelNames: string[]) => ({
    name: `ocm_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const requests = new Counter(named('requests_total', 'Requests, by route and status', 'route', 'status'));
  const durations = new Histogram({
    ...named('request_seconds', 'How long requests took', 'route'),
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
  });
  const tokens = new Counter(named('tokens_issued_total', 'Access tokens given out'));
  const signatures = new Counter(named('signature_failures_total', 'Refused signatures, by reason', 'reason'));
  const databaseUp = new Gauge(named('database_up', 'Whether the database answers and takes writes'));
  const depth = new Gauge(named('outbox_depth', 'Messages that wait, on all replicas'));
  const failing = new Gauge(named('outbox_failing', 'Waiting messages whose last try failed'));
  const age = new Gauge(named('outbox_oldest_seconds', 'The age of the oldest waiting message'));
  const pairingUp = new Gauge(named('pairing_up', 'Whether the pairing passed its last check', 'pairing'));
  const memory = new Gauge({ ...named('', 'Resident memory'), name: 'process_resident_memory_bytes' });
  let checking: Promise<void> | undefined;

  async function checkPairings(): Promise<void> {
    const health = await pairingHealth(deps);
    pairingUp.reset();
    for (const [pairing, up] of Object.entries(health)) pairingUp.set({ pairing }, Number(up));
  }

  return {
    contentType: registry.contentType,

    observe(route: string, status: number, seconds: number, problem?: Problem): void {
      requests.inc({ route, status });
      durations.observe({ route }, seconds);
      if (status === 200 && route.startsWith(TOKEN_PATH)) tokens.inc();
      if (problem?.facts.signatureFault) signatures.inc({ reason: problem.facts.signatureFault });
    },

    async scrape(): Promise<string> {
      const backlog = await outboxBacklog(deps.db).catch(() => undefined);
      databaseUp.set(
        backlog
          ? await deps.checkHealth().then(
              () => 1,
              () => 0,
            )
          : 0,
      );
      memory.set(process.memoryUsage.rss());
      if (backlog) {
        depth.set(backlog.depth);
        failing.set(backlog.failing);
        age.set(backlog.oldestSeconds);
        // A failure here is the database's, which the next scrape shows.
        checking ??= checkPairings()
          .catch(() => {})
          .finally(() => {
            checking = undefined;
          });
        await Promise.race([checking, sleep(HEALTH_WAIT_MS, undefined, { ref: false })]);
      }
      return registry.metrics();
    },
  };
}
