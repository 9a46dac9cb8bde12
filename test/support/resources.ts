// Things that a test borrows. Each is given back when the test ends.

import { randomBytes, randomInt } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { query, SECRET_KEY } from './database.js';

export { query, SECRET_KEY };

const PORTS_PER_WORKER = 600;
let turn = randomInt(PORTS_PER_WORKER);

/** A server must know its URL before it listens. Each worker has its own range, below those the system hands out. */
export async function freePort() {
  for (;;) {
    turn = (turn + 1) % PORTS_PER_WORKER;
    const port = 11_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 8) * PORTS_PER_WORKER + turn;
    const probe = createServer();
    const free = await new Promise((resolve) => {
      probe.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => probe.close(() => resolve(true)));
    });
    if (free) return port;
  }
}

export async function tempFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'frontdoor-test-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** The URL of a new database: empty, or a copy of `template`. */
export async function newDatabase(template = 'template1') {
  const server = inject('postgresUrl');
  const name = `test_${randomBytes(8).toString('hex')}`;
  await query(server, `create database ${name} template ${template}`);
  onTestFinished(() => query(server, `drop database ${name} with (force)`));
  return Object.assign(new URL(server), { pathname: `/${name}` }).href;
}

/** Real time, which a test can put forward for all the servers that share it. */
export function movableClock() {
  let aheadMs = 0;
  const advance = (seconds) => {
    aheadMs += seconds * 1000;
  };
  const clock = () => new Date(Date.now() + aheadMs);
  return Object.assign(clock, { advance, in: (seconds) => new Date(clock().getTime() + seconds * 1000).toISOString() });
}
