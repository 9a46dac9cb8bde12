import { connect, createServer } from 'node:net';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { freePort } from '../support/resources.js';

/** A TCP proxy that a test can break. `target` gives the options of each onward connection. */
export async function startLink(target, port = undefined) {
  const own = port ?? (await freePort());
  const sockets = new Set();
  const lost = new WeakSet();
  let frozen = false;
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...target(), noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => to.write(bytes)).on('error', () => {});
      from.on('close', () => {
        sockets.delete(from);
        if (!frozen && !lost.has(from)) to.end();
      });
      if (frozen) from.pause();
    }
  });
  const listen = () => new Promise((resolve) => server.listen(own, '127.0.0.1', resolve));
  const refuse = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  await listen();
  onTestFinished(refuse);
  return {
    port: own,
    refuse,
    /** Connections open, and stay open, but no byte passes. */
    freeze() {
      frozen = true;
      for (const socket of sockets) socket.pause();
    },
    /** The same, and those that are open now will never work again, nor hear that the other end has gone. */
    blackHole() {
      this.freeze();
      for (const socket of sockets) lost.add(socket);
    },
    async mend() {
      frozen = false;
      for (const socket of sockets) if (!lost.has(socket)) socket.resume();
      if (!server.listening) await listen();
    },
  };
}

/** A link to this database, with the `url` that leads through it. */
export async function linkToDatabase(databaseUrl) {
  const { host, port } = new pg.Client(databaseUrl);
  const link = await startLink(() => (host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port }));
  const url = Object.assign(new URL(databaseUrl), { host: `127.0.0.1:${link.port}` });
  url.searchParams.delete('host');
  return Object.assign(link, { url: url.href });
}
