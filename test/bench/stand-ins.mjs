// The peers and the Protocol Server around a front door. They do as little as they can.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { newSigner } from './signer.mjs';
import { onClear } from './stage.mjs';

/** A download is this mebibyte, as many times as the last segment of its path says. */
export const BLOCK = randomBytes(2 ** 20);

async function startStandIn(handle) {
  const http = createServer({ keepAliveTimeout: 65_000 }, (request, response) => {
    const reply = (status, body) => {
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    };
    if (request.url === '/.well-known/jwks.json') return reply(200, { keys: [self.jwk] });
    handle(request, reply, response).catch(() => response.destroy());
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  onClear(() => http.close().closeAllConnections());
  const { port } = http.address();
  const origin = `http://localhost:${port}`;
  const self = { port, origin, server: `localhost:${port}`, ...newSigner(`${origin}/ocm#key`) };
  return self;
}

/** `secrets` has those of the shares that it took. While `hold` is a pending promise, it answers no share. */
export async function startPeer({ codeFlow = true } = {}) {
  const peer = await startStandIn(async (request, reply) => {
    if (request.method === 'GET') return reply(200, discovery);
    const { providerId, protocol } = await json(request);
    await peer.hold;
    peer.secrets.set(providerId, protocol.webdav.sharedSecret);
    reply(201, { recipientDisplayName: 'Tomas' });
  });
  const discovery = {
    enabled: true,
    apiVersion: '1.5.0',
    endPoint: `${peer.origin}/ocm`,
    resourceTypes: ['file', 'folder'].map((name) => ({ name, shareTypes: ['user'], protocols: { webdav: '/dav/' } })),
    capabilities: ['notifications', 'protocol-object', 'http-sig', ...(codeFlow ? ['exchange-token'] : [])],
    tokenEndPoint: codeFlow ? `${peer.origin}/ocm/token` : undefined,
    jwksUri: `${peer.origin}/.well-known/jwks.json`,
  };
  return Object.assign(peer, { secrets: new Map(), hold: undefined });
}

export function startStorage() {
  return startStandIn(async ({ method, url }, reply, response) => {
    if (!url.startsWith('/dav/'))
      return method === 'GET' ? reply(200, { status: 'ok' }) : reply(201, { status: 'stored' });
    const blocks = Array(Number(url.split('/').at(-1))).fill(BLOCK);
    await pipeline(blocks, response.writeHead(200, { 'content-length': blocks.length * BLOCK.length }));
  });
}
