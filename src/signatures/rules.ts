import { epochSeconds, Problem } from '../ocm/index.js';

const MAX_COMPONENTS = 32;

/** How far a signature's time may be from ours. */
export interface Window {
  readonly maxAgeSeconds: number;
  readonly maxAheadSeconds: number;
}

export const USUAL_WINDOW: Window = { maxAgeSeconds: 300, maxAheadSeconds: 60 };

/** The kinds of fault in a signature, few enough to count by. */
export type SignatureFault = 'missing' | 'malformed' | 'time' | 'digest' | 'key' | 'mismatch';

export function refusal(reason: string, signatureFault: SignatureFault = 'malformed'): Problem {
  return new Problem('unauthenticated', reason, { signatureFault });
}

export function checkAge(created: number, now: Date, { maxAgeSeconds, maxAheadSeconds }: Window): void {
  const age = epochSeconds(now) - created;
  if (age > maxAgeSeconds) {
    throw refusal(
      `the signature is ${age} s old, and at most ${maxAgeSeconds} s is allowed; check both clocks`,
      'time',
    );
  }
  if (-age > maxAheadSeconds) {
    throw refusal(
      `the signature is ${-age} s ahead, and at most ${maxAheadSeconds} s is allowed; check both clocks`,
      'time',
    );
  }
}

/** Each costs a line of the signature base, and that is built before we know who asks. */
export function checkComponentCount({ length }: readonly string[]): void {
  if (length > MAX_COMPONENTS) throw refusal(`the signature covers more than ${MAX_COMPONENTS} components`);
}
