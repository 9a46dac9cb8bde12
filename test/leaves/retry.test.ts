import fc from 'fast-check';
import { expect, test } from 'vitest';
import { retryDelaySeconds } from '../../src/outbox/index.js';
import { SEEDED } from './outcome.js';

test('the wait doubles from a second to an hour', () => {
  const waits = [1, 2, 3, 4, 12, 13, 5000].map((attempts) => retryDelaySeconds(attempts, 0));
  expect(waits).toEqual([1, 2, 4, 8, 2048, 3600, 3600]);
});

test('jitter takes off up to a quarter, also at the longest wait', () => {
  expect([0, 0.5, 1].map((random) => retryDelaySeconds(4, random))).toEqual([8, 7, 6]);
  expect(retryDelaySeconds(50, 1)).toBe(2700);
});

test('Retry-After lengthens the wait up to an hour, and never shortens it', () => {
  expect(retryDelaySeconds(1, 0, 120)).toBe(120);
  expect(retryDelaySeconds(1, 0, 86_400)).toBe(3600);
  expect(retryDelaySeconds(5, 0, 2)).toBe(16);
});

test('the wait is always between a second and an hour', () => {
  const randoms = fc.double({ min: 0, max: 1, noNaN: true });
  const bounded = fc.property(
    fc.nat(2000),
    randoms,
    fc.option(fc.nat(), { nil: undefined }),
    (attempts, random, after) => {
      const wait = retryDelaySeconds(attempts, random, after);
      expect(wait).toBeGreaterThanOrEqual(1);
      expect(wait).toBeLessThanOrEqual(3600);
    },
  );
  fc.assert(bounded, SEEDED);
});
