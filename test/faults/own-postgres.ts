import { expect, onTestFinished } from 'vitest';
import { startEmbeddedPostgres } from '../../src/database/index.js';
import { isRunning, postgresPid } from '../support/process.js';
import { tempFolder } from '../support/resources.js';

/** A PostgreSQL that no other test uses, and that syncs its commits, so that it can be stopped and crashed. */
export async function startOwnPostgres() {
  const folder = await tempFolder();
  let running = await startEmbeddedPostgres(folder);
  onTestFinished(() => running.stop());
  const { user, host } = running.connection;
  return {
    url: `postgres://${user}@localhost/postgres?host=${encodeURIComponent(host)}`,
    stop: () => running.stop(),
    /** Ends it without a checkpoint, so that the next start has to recover from the log. */
    async crash() {
      const pid = postgresPid(folder);
      process.kill(pid, 'SIGQUIT');
      await expect.poll(() => isRunning(pid)).toBe(false);
      await running.stop();
    },
    async start() {
      running = await startEmbeddedPostgres(folder);
    },
  };
}
