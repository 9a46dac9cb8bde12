const SHORTEST_SECONDS = 1;
const LONGEST_SECONDS = 3600;

/** How long messages other than revocations are tried. */
export const PATIENCE_SECONDS = 3 * 24 * 3600;

/** The wait after the `attempts`-th failure: it doubles, less up to a quarter of jitter, and honours `Retry-After`. */
export function retryDelaySeconds(attempts: number, random: number, retryAfterSeconds = 0): number {
  const backoff = Math.min(2 ** (attempts - 1), LONGEST_SECONDS) * (1 - random / 4);
  return Math.min(Math.max(backoff, retryAfterSeconds, SHORTEST_SECONDS), LONGEST_SECONDS);
}
