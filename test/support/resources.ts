// Things that a test borrows. Each is given back when the test ends.

import { randomBytes, randomInt } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { query, SECRET_KEY } from './database.js';

export { query, SECRET_KEY };

/** Above those that the stored fixtures name, and below those that the system hands out. */
const [FIRST_PORT, LAST_PORT] = [12_000, 32_767];
const PORTS_PER_WORKER = 600;
let range: Promise<number> | undefined;
let turn = randomInt(PORTS_PER_WORKER);

/** A server that listens on `port`, unless that is taken. */
function hold(port) {
  const server = createServer().unref();
  return new Promise((resolve) => {
    server.once('error', () => resolve(undefined)).listen(port, '127.0.0.1', () => resolve(server));
  });
}

/** A worker holds the port before its range for as long as it lives, which keeps out those of other runs too. */
async function claimRange() {
  for (let port = FIRST_PORT; port + PORTS_PER_WORKER <= LAST_PORT; port += PORTS_PER_WORKER + 1) {
    if (await hold(port)) return port + 1;
  }
  throw new Error('every range of ports is taken');
}

/** A server must know its URL before it listens, so each worker has a range of its own. */
export async function freePort() {
  range ??= claimRange();
  const first = await range;
  for (;;) {
    turn = (turn + 1) % PORTS_PER_WORKER;
    const port = first + turn;
    const probe = await hold(port);
    if (probe) return new Promise((resolve) => probe.close(() => resolve(port)));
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
