import { expect } from 'vitest';
import { Problem } from '../../src/ocm/index.js';

/** The same cases on every run, so that a failure can be repeated. */
export const SEEDED = { seed: 9421, numRuns: 300 };

/** The `Problem` that `action` throws. Any other outcome fails the test. */
export function problemOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof Problem) return error;
    throw error;
  }
  throw new Error('expected a Problem, but nothing was thrown');
}

/** Matches a problem by its code and a part of its message. */
export function problem(code, words = '') {
  return expect.objectContaining({ name: 'Problem', code, message: expect.stringContaining(words) });
}
