export type Clock = () => Date;

/** The end of the year 9999, past which RFC 3339 cannot write a time. */
export const LAST_EPOCH_SECOND = 253_402_300_799;

export function epochSeconds(time: Date): number {
  return Math.floor(time.getTime() / 1000);
}

export function secondsAfter(time: Date, seconds: number): Date {
  return new Date(time.getTime() + seconds * 1000);
}

/** A time has passed from its first instant on. Null means no expiry, and an invalid date has passed. */
export function hasPassed(time: Date | null, now: Date): boolean {
  return time !== null && !(time > now);
}
