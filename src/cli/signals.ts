/**
 * Resolves at the first SIGINT, SIGTERM or SIGHUP. Later ones are ignored, because npm passes on a Ctrl-C that the terminal
 * has already sent us; stopping takes a bounded time anyway.
 */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve());
  });
}
