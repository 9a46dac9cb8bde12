import { fail } from './terminal.js';

const STOP_SECONDS = 20;

/**
 * Resolves at the first SIGINT, SIGTERM or SIGHUP. Later ones are ignored, because npm passes on a Ctrl-C that the
 * terminal has already sent us. So a stop that hangs, as on a frozen database, needs a deadline.
 */
export async function stopRequested(): Promise<void> {
  await new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
  });
  setTimeout(() => fail(`gave up on a clean stop after ${STOP_SECONDS} s`), STOP_SECONDS * 1000).unref();
}
