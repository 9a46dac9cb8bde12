// The processes, ports and folders of a run. `clearStage` gives them all back.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const steps = [];
export const onClear = (step) => steps.push(step);

export async function clearStage() {
  while (steps.length > 0) await steps.pop()();
}

export const script = (path) => fileURLToPath(new URL(path, import.meta.url));

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'frontdoor-bench-'));
  onClear(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Gives a child's `stop`, which `clearStage` calls too. */
export function adopt(child) {
  const closed = new Promise((resolve) => child.once('exit', resolve).once('error', resolve));
  const stop = () => child.kill() && closed;
  onClear(stop);
  return stop;
}

/** Runs Node with its log in a file, until it says "is serving" on standard error. */
export async function startServer(args, env = {}) {
  const cwd = newFolder();
  const log = openSync(join(cwd, 'log'), 'w');
  const child = spawn(process.execPath, args, { cwd, env, stdio: ['ignore', log, 'pipe'] });
  closeSync(log);
  const stop = adopt(child);
  await new Promise((resolve, reject) => {
    let words = '';
    const fail = () => reject(new Error(`${args[0]} did not start: ${words}`));
    setTimeout(fail, 120_000).unref();
    child.once('close', fail).stderr.on('data', (text) => {
      words += text;
      if (words.includes('is serving')) resolve();
    });
  });
  return { pid: child.pid, stop };
}

/** One of the contenders in this folder. Each takes its settings as one JSON argument. */
export async function startContender(file, settings) {
  const port = await freePort();
  const origin = `http://localhost:${port}`;
  const args = [script(file), JSON.stringify({ port, origin, ...settings })];
  return { port, origin, ...(await startServer(args, { NODE_ENV: 'production' })) };
}
