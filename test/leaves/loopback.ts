import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { HttpClient } from '../../src/net/index.js';

export const STRICT = { privateNetworks: [] };
const TRIAL = { loopback: 'http', privateNetworks: [] };

/** A server on loopback that lives as long as the test, and records what reaches it. */
export async function serve(answer = (_request, response) => response.end('hello')) {
  const requests = [];
  const sockets = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    requests.push({ method, url, headers, body: await text(request) });
    answer(request, response);
  });
  server.on('connection', (socket) => sockets.push(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    for (const socket of sockets) socket.destroy();
    await once(server.close(), 'close');
  });
  const { port } = server.address();
  return { server, port, origin: `http://127.0.0.1:${port}`, requests, sockets };
}

/** A client for which every name is on loopback, so that no test asks DNS or leaves the machine. */
export function client(options = {}) {
  const http = new HttpClient({
    policy: TRIAL,
    resolve: async () => [{ address: '127.0.0.1', family: 4 }],
    ...options,
  });
  onTestFinished(() => http.close());
  return http;
}
