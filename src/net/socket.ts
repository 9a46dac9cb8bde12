import { closeSync, openSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { errorCode, Problem } from '../ocm/index.js';

/** A socket's path holds about 100 bytes, its name included. */
const LONGEST_SOCKET_FOLDER = 80;

/** A path to a folder that is short enough for the sockets in it, until it is closed. */
export function shortPath(folder: string): { path: string; close(): void } {
  if (Buffer.byteLength(folder) <= LONGEST_SOCKET_FOLDER) return { path: folder, close: () => {} };
  const descriptor = openSync(folder, 'r');
  return { path: `/proc/self/fd/${descriptor}`, close: () => closeSync(descriptor) };
}

export function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', () => resolve(false));
  });
}

/** Claims a folder for this process with a listening socket, which a killed process cannot keep. Returns the release. */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const short = shortPath(folder);
  const path = join(short.path, 'serve.lock');
  const server = createServer((socket) => socket.destroy());
  const listen = () =>
    new Promise<boolean>((resolve, reject) => {
      server.once('error', (error) => (errorCode(error) === 'EADDRINUSE' ? resolve(false) : reject(error)));
      server.listen(path, () => resolve(true));
    });
  let held = await listen();
  if (!held && !(await isListening(path))) {
    await rm(path, { force: true });
    held = await listen();
  }
  if (!held) {
    short.close();
    throw new Problem('conflict', `another server is using ${folder}; stop it, or choose another data folder`);
  }
  return async () => {
    await new Promise((resolve) => server.close(resolve));
    short.close();
  };
}
