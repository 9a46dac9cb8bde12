import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/postgres.ts',
    // Tests often wait for other processes, so three run at once even on two cores.
    maxWorkers: Math.max(3, Math.min(availableParallelism() - 1, 6)),
    // The source has no module-level state, so a worker loads it once for all its files.
    isolate: false,
    restoreMocks: true,
    testTimeout: 90_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
});
