import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Deps } from '../peers/index.js';

const PAUSE_MS = 1000;

/** Keeps acting on expiries and other deadlines. Returns the function that stops it. */
export function startSweeper(
  deps: Deps,
  log: Logger,
  sweeps: readonly ((deps: Deps) => Promise<void>)[],
): () => Promise<void> {
  return repeatEvery(PAUSE_MS, async () => {
    for (const sweep of sweeps) {
      await sweep(deps).catch((err: unknown) => log.warn({ err }, 'a sweep failed; it will run again'));
    }
  });
}

/** Runs `step`, which must not reject, with pauses in between. Returns the function that stops it. */
export function repeatEvery(pauseMs: number, step: () => Promise<unknown>): () => Promise<void> {
  const stopping = new AbortController();
  const { signal } = stopping;
  const running = (async () => {
    while (!signal.aborted) {
      await step();
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
    }
  })();
  return () => {
    stopping.abort();
    return running;
  };
}
