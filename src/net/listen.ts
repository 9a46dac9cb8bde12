import { type IncomingMessage, Server, type ServerResponse } from 'node:http';
import { Server as HttpsServer } from 'node:https';
import type { Server as NetServer } from 'node:net';
import { errorCode, errorMessage, Problem } from '../ocm/index.js';

/** For how long the rest of a body is taken in after its answer, so that the sender can still read that. */
const LINGER_MS = 2000;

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

/** Node itself would take in an unwanted body for ever, and looks at `headersTimeout` only twice a minute. */
function cutOffStragglers(server: Server): void {
  Object.assign(server, { connectionsCheckingInterval: 1000 });
  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
    const { socket } = request;
    response.on('finish', () => {
      if (!request.complete) setTimeout(() => request.complete || socket.destroy(), LINGER_MS).unref();
    });
  });
}

/** Binds, or fails with one line that names the `setting` to change. An HTTP server drops clients that straggle. */
export function listen(server: NetServer, address: ListenAddress, setting: string): Promise<void> {
  if (server instanceof Server || server instanceof HttpsServer) cutOffStragglers(server);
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
