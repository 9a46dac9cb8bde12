import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { chown, copyFile, mkdtemp, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { isListening, shortPath } from '../net/index.js';
import { errorCode, errorMessage, Problem } from '../ocm/index.js';
import { type Account, databaseAccount, findBinaries, run } from './binaries.js';

const ROLE = 'frontdoor';
const SOCKET = '.s.PGSQL.5432';
const DRAFT = 'postgres.new-';
const PATIENCE_MS = 120_000;
const CLOSING_MS = 1000;
const POLL_MS = 25;

export interface EmbeddedPostgres {
  readonly connection: pg.PoolConfig;
  stop(): Promise<void>;
}

interface OwnPostgres extends EmbeddedPostgres {
  /** Starts it again if it has died. Says whether it had. */
  revive(): Promise<boolean>;
}

interface Programs {
  readonly bin: string;
  readonly account?: Account;
}

/**
 * Starts PostgreSQL in `<folder>/postgres`, or takes over one that a killed process left running. It listens on a
 * Unix socket inside that private folder and nowhere else. The caller must hold the folder's lock.
 */
export async function startEmbeddedPostgres(folder: string): Promise<OwnPostgres> {
  const cluster = join(folder, 'postgres');
  const account = await databaseAccount(cluster);
  const programs = { bin: await findBinaries(account), account };
  if (!existsSync(cluster)) await createCluster(folder, cluster, programs);
  const sockets = shortPath(cluster);
  const logFile = join(folder, 'postgres.log');
  const start = () => ensureRunning(cluster, join(sockets.path, SOCKET), logFile, programs);
  let isLogSaved = false;
  const revive = async () => {
    if (await readPostmaster(cluster)) return false;
    // Each try overwrites the log that tells why it died.
    if (!isLogSaved) await copyFile(logFile, `${logFile}.crash`).catch(() => {});
    isLogSaved = true;
    await start();
    isLogSaved = false;
    return true;
  };
  try {
    await start();
  } catch (error) {
    sockets.close();
    throw error;
  }
  return { connection: connectionAt(sockets.path), revive, stop: () => stop(cluster).finally(sockets.close) };
}

export function hasEmbeddedPostgres(folder: string): boolean {
  return existsSync(join(folder, 'postgres'));
}

/** The way to the PostgreSQL of the process that holds the folder's lock, if it is up. `stop` leaves it running. */
export async function joinEmbeddedPostgres(folder: string): Promise<EmbeddedPostgres | undefined> {
  const cluster = join(folder, 'postgres');
  if (!(await readPostmaster(cluster))?.ready) return undefined;
  const sockets = shortPath(cluster);
  return { connection: connectionAt(sockets.path), stop: async () => sockets.close() };
}

function connectionAt(host: string): pg.PoolConfig {
  return { host, port: 5432, user: ROLE, database: 'postgres', ssl: false };
}

/**
 * The child enters its folder before it gives up root, and then names it as /proc/self/cwd. So the folders above may
 * stay closed to it, as the data folder and root's home are.
 */
function inside(cluster: string, account?: Account) {
  return {
    dataArgument: account ? '/proc/self/cwd' : cluster,
    options: { ...account, cwd: cluster, env: { LC_ALL: 'C' } },
  };
}

/** Made under another name first, so that an interrupted start leaves no half-made cluster. */
async function createCluster(folder: string, cluster: string, { bin, account }: Programs): Promise<void> {
  for (const name of await readdir(folder)) {
    if (name.startsWith(DRAFT)) await rm(join(folder, name), { recursive: true, force: true, maxRetries: 5 });
  }
  const draft = await mkdtemp(join(folder, DRAFT));
  if (account) await chown(draft, account.uid, account.gid);
  const { dataArgument, options } = inside(draft, account);
  const settings = ['--username', ROLE, '--auth', 'trust', '--encoding', 'UTF8', '--locale', 'C'];
  await run(join(bin, 'initdb'), ['--pgdata', dataArgument, ...settings], options).catch((error: unknown) => {
    throw new Problem('unavailable', `cannot create the embedded database: ${lastComplaint(errorMessage(error))}`);
  });
  await rename(draft, cluster);
}

async function ensureRunning(cluster: string, socket: string, logFile: string, programs: Programs): Promise<void> {
  let child: Awaited<ReturnType<typeof launch>> | undefined;
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(POLL_MS)) {
    const postmaster = await readPostmaster(cluster);
    if (postmaster?.ready && (await isListening(socket))) return;
    if (child?.exited) {
      const complaint = lastComplaint(await readFile(logFile, 'utf8'));
      throw new Problem('unavailable', `the embedded database did not start: ${complaint} (see ${logFile})`);
    }
    if (!postmaster && !child) child = await launch(cluster, logFile, programs);
  }
  throw new Problem('unavailable', `the embedded database was not ready in ${PATIENCE_MS / 1000} s (see ${logFile})`);
}

async function launch(cluster: string, logFile: string, { bin, account }: Programs): Promise<{ exited: boolean }> {
  // No server is running, but PostgreSQL would believe these files if their process id now means something else.
  await Promise.all(['postmaster.pid', `${SOCKET}.lock`].map((name) => rm(join(cluster, name), { force: true })));
  const { dataArgument, options } = inside(cluster, account);
  const log = await open(logFile, 'w', 0o600);
  const status = { exited: false };
  const ended = () => {
    status.exited = true;
  };
  const settings = ['-h', '', '-k', '.', '-p', '5432', '-c', 'log_checkpoints=off'];
  // Detached, so that Ctrl-C reaches only us and we can finish our work before the database goes.
  spawn(join(bin, 'postgres'), ['-D', dataArgument, ...settings], {
    ...options,
    detached: true,
    stdio: ['ignore', log.fd, log.fd],
  })
    .on('error', ended)
    .on('exit', ended)
    .unref();
  await log.close();
  return status;
}

/** The server that is running on this cluster, if any. */
async function readPostmaster(cluster: string): Promise<{ pid: number; ready: boolean } | undefined> {
  const lines = (await readFile(join(cluster, 'postmaster.pid'), 'utf8').catch(() => '')).split('\n');
  const pid = Number(lines[0]);
  return pid > 0 && (await isPostmaster(pid, cluster)) ? { pid, ready: lines[7]?.trim() === 'ready' } : undefined;
}

/** After a reboot the id may be another program's, another cluster's, or a zombie's. */
async function isPostmaster(pid: number, cluster: string): Promise<boolean> {
  if (process.platform !== 'linux') {
    return run('ps', ['-p', String(pid), '-o', 'command=']).then(
      ({ stdout }) => stdout.includes(cluster),
      () => false,
    );
  }
  const command = await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '');
  if (!command.includes('/bin/postgres')) return false;
  // Root in a container may not look at another account's process; then the command has to do.
  const theirs = await stat(`/proc/${pid}/cwd`).catch(() => undefined);
  const ours = await stat(cluster);
  return theirs === undefined || (theirs.dev === ours.dev && theirs.ino === ours.ino);
}

async function stop(cluster: string): Promise<void> {
  // Its smart shutdown lets connections that are just closing do so. The fast one ends those that are left.
  await shutDown(cluster, 'SIGTERM', CLOSING_MS);
  await shutDown(cluster, 'SIGINT', PATIENCE_MS);
}

async function shutDown(cluster: string, signal: NodeJS.Signals, patienceMs: number): Promise<void> {
  const postmaster = await readPostmaster(cluster);
  try {
    if (postmaster) process.kill(postmaster.pid, signal);
  } catch (error) {
    if (errorCode(error) !== 'ESRCH') throw error;
  }
  const deadline = Date.now() + patienceMs;
  while (Date.now() < deadline && (await readPostmaster(cluster))) await sleep(POLL_MS);
}

function lastComplaint(output: string): string {
  const lines = output.trim().split('\n');
  return lines.findLast((line) => /FATAL|PANIC|error/.test(line)) ?? lines.at(-1) ?? '';
}
