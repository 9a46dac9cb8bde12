// The built `frontdoor` command as real child processes. Whatever a test starts has ended when the test has.

import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { frontDoorEnvironment, managementClient } from './front-door.js';
import { freePort, tempFolder } from './resources.js';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // In a container without an init process, an orphan that has ended stays on as a zombie.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** The id of the embedded PostgreSQL, which keeps this file for as long as it runs. */
export function postgresPid(dataFolder) {
  try {
    return Number.parseInt(readFileSync(join(dataFolder, 'postgres', 'postmaster.pid'), 'utf8'), 10) || undefined;
  } catch {
    return undefined;
  }
}

/** The child has `env` and nothing of ours, so that no setting or proxy of the developer's reaches it. */
function launch(args, { env = {}, cwd = tmpdir() }) {
  const child = spawn(process.execPath, [MAIN, ...args], {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => resolve({ code, signal, ...output }));
  });
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(async () => {
    await stop('SIGKILL');
  });
  return { child, output, ended, stop };
}

/** Runs a command to its end, and gives `{ code, signal, stdout, stderr }`. */
export function runCommand(args, options = {}) {
  return launch(args, options).ended;
}

/** Starts a long-running command and waits until it prints `ready`. `stop` and `kill` give what `runCommand` does. */
export async function startCommand(args, { ready, ...options }) {
  const { child, output, ended, stop } = launch(args, options);
  await new Promise((resolve, reject) => {
    const look = () => (ready.test(output.stdout) || ready.test(output.stderr)) && resolve(undefined);
    child.stdout.on('data', look);
    child.stderr.on('data', look);
    ended.then(({ stderr }) => reject(new Error(`"${args.join(' ')}" ended before it was ready: ${stderr}`)), reject);
  });
  return { pid: child.pid, output, stop, kill: () => stop('SIGKILL') };
}

export const startServe = (env, options = {}) => startCommand(['serve'], { env, ready: /Try next/, ...options });

/** The settings of a front door with its own port and an embedded database, in a data folder that is not made yet. */
export async function embeddedEnvironment(folderName = 'data') {
  const folder = join(await tempFolder(), folderName);
  // Registered before any process on this folder, so it runs after they are gone.
  onTestFinished(async () => {
    const pid = postgresPid(folder);
    if (!pid || !isRunning(pid)) return;
    process.kill(pid, 'SIGQUIT');
    await expect.poll(() => isRunning(pid)).toBe(false);
  });
  const port = await freePort();
  return { OCM_PUBLIC_URL: `http://localhost:${port}`, OCM_LISTEN: `127.0.0.1:${port}`, OCM_DATA_DIR: folder };
}

/** The CLI with these settings. `run` gives any outcome; `text` and `json` insist on success. */
export function cliWith(env, options = {}) {
  const run = (...args) => runCommand(args, { env, ...options });
  const text = async (...args) => {
    const { code, stdout, stderr } = await run(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  return { run, text, json: async (...args) => JSON.parse(await text(...args, '--json')) };
}

/** Insists that a command failed with exit code 1 and a single line, and gives that line. */
export function complaintOf({ code, stdout, stderr }) {
  expect({ code, stdout, stderr }).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(/^frontdoor: .+\n$/) });
  return stderr.trim();
}

/** A front door as a process of its own, with its API and its command line. */
export async function startInstitution() {
  const env = await frontDoorEnvironment();
  await startServe(env);
  const url = `http://${env.OCM_LISTEN}`;
  const client = managementClient(url);
  return {
    ...client,
    origin: env.OCM_PUBLIC_URL,
    cli: cliWith({ OCM_URL: url, OCM_ADMIN_TOKEN: env.OCM_ADMIN_TOKEN }),
    /** Resolves when every queued message has been delivered. */
    idle: () => expect.poll(() => client.items('/outbox')).toEqual([]),
  };
}
