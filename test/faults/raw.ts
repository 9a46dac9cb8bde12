import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { freePort } from '../support/resources.js';

/** An HTTP server that leaves everything to `listener`. */
export async function startPlainServer(listener) {
  const port = await freePort();
  const http = createServer(listener);
  await once(http.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((resolve) => http.close(resolve).closeAllConnections()));
  return { http, origin: `http://localhost:${port}`, server: `localhost:${port}` };
}

/** The start of an HTTP/1.1 request, byte for byte as it is given. `headers` is a list of pairs. */
export const head = (method, target, headers) =>
  Buffer.from(
    [`${method} ${target} HTTP/1.1`, ...headers.map((pair) => pair.join(': ')), '', ''].join('\r\n'),
    'latin1',
  );

/**
 * Connects to a server of the test and lets `talk` write. Resolves when the server has closed the connection, or with
 * `hung` if it has not after `patienceMs`.
 */
export function converse(url, patienceMs, talk) {
  return new Promise((resolve) => {
    const began = performance.now();
    const socket = connect({ host: '127.0.0.1', port: Number(new URL(url).port) });
    let text = '';
    let hung = false;
    const timer = setTimeout(() => {
      hung = true;
      socket.destroy();
    }, patienceMs);
    socket.on('data', (bytes) => {
      text += bytes.toString('latin1');
    });
    socket.on('error', () => {});
    socket.on('close', () => {
      clearTimeout(timer);
      const status = Number(/^HTTP\/1\.1 ([2-5]\d\d)/m.exec(text)?.[1]) || undefined;
      resolve({ status, text, hung, seconds: (performance.now() - began) / 1000 });
    });
    talk(socket);
  });
}

/** Writes `chunk` again and again, until the stream closes. */
export function keepWriting(stream, chunk, everyMs) {
  const timer = setInterval(() => stream.writableNeedDrain || stream.write(chunk), everyMs);
  stream.on('close', () => clearInterval(timer));
}
