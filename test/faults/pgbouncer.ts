import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { freePort, query, tempFolder } from '../support/resources.js';
import { linkToDatabase } from './link.js';

const env = { PATH: `${process.env.PATH}:/usr/sbin` };
export const hasPgBouncer = !spawnSync('pgbouncer', ['--version'], { env }).error;

/** A real PgBouncer in transaction mode before a database. Returns the URL that leads through it. */
export async function startPgBouncer(databaseUrl) {
  // It runs under another account, which cannot reach the embedded server's socket.
  const { port: serverPort, username, password, pathname } = new URL((await linkToDatabase(databaseUrl)).url);
  const [port, file] = [await freePort(), join(await tempFolder(), 'pgbouncer.ini')];
  const login = `user=${username}${password && ` password=${password}`}`;
  const settings = {
    listen_addr: '127.0.0.1',
    listen_port: port,
    unix_socket_dir: '',
    auth_type: 'any',
    pool_mode: 'transaction',
    default_pool_size: 4,
    server_round_robin: 1,
    server_login_retry: 0.2,
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name} = ${value}`);
  const database = `ocm = host=127.0.0.1 port=${serverPort} dbname=${pathname.slice(1)} ${login}`;
  await writeFile(file, ['[databases]', database, '[pgbouncer]', ...lines, ''].join('\n'));
  const child = spawn('pgbouncer', [...(process.getuid() === 0 ? ['-u', 'nobody'] : []), file], {
    env,
    stdio: 'ignore',
  });
  const ended = once(child, 'close');
  onTestFinished(() => child.kill('SIGKILL') && ended);
  const url = `postgres://ocm@127.0.0.1:${port}/ocm`;
  await expect.poll(() => query(url, 'select 1 as one').catch(String)).toEqual([{ one: 1 }]);
  return url;
}
