import type { Server } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { errorCode, errorMessage, Problem } from '../ocm/index.js';

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

export function parseListenAddress(text: string): ListenAddress | undefined {
  const [, ipv6, name, digits] = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = ipv6 ?? name;
  const port = Number(digits);
  return host && port >= 1 && port <= 65535 ? { host, port } : undefined;
}

export function formatListenAddress({ host, port }: ListenAddress): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Binds, or fails with one line that names the `setting` to change. */
export function listen(server: NetServer, address: ListenAddress, setting: string): Promise<void> {
  return new Promise((resolve, reject) => {
    server.once('error', (error) => {
      const reason = errorCode(error) === 'EADDRINUSE' ? 'the port is already in use' : errorMessage(error);
      reject(
        new Problem('unavailable', `cannot listen on ${formatListenAddress(address)}: ${reason}; change ${setting}`),
      );
    });
    server.listen(address, resolve);
  });
}

/** Takes no more connections, lets requests finish for `graceMs`, and then cuts off the rest. */
export async function closeServer(server: Server, graceMs: number): Promise<void> {
  const idle = setInterval(() => server.closeIdleConnections(), 25);
  const late = setTimeout(() => server.closeAllConnections(), graceMs);
  await new Promise((resolve) => server.close(resolve));
  clearInterval(idle);
  clearTimeout(late);
}
