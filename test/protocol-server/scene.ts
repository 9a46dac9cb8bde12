import { once } from 'node:events';
import { serve } from '@hono/node-server';
import { onTestFinished } from 'vitest';
import { createProtocolServer, generateSigningKey } from '../../src/protocol-server/index.js';
import { startIssuer } from '../support/gateway.js';
import { freePort, movableClock } from '../support/resources.js';

/** The library on a port of its own, paired with a stand-in OCM server for `modes`. */
export async function libraryScene(modes = ['provisioned'], options = {}) {
  const clock = movableClock();
  const [issuer, port] = [await startIssuer({ clock }), await freePort()];
  const origin = `http://localhost:${port}`;
  const [store, errors] = [new Map(), []];
  const ocm = createProtocolServer({
    publicUrl: origin,
    ocmServers: [{ url: issuer.origin, modes }],
    signingKey: generateSigningKey(),
    onError: (error) => errors.push(error.message),
    store,
    clock,
    ...options,
  });
  const fetch = async (request) => (await ocm.handle(request)) ?? new Response('not ours', { status: 418 });
  const server = serve({ fetch, port, hostname: '127.0.0.1', overrideGlobalObjects: false });
  await once(server, 'listening');
  onTestFinished(() => Promise.all([ocm.close(), new Promise((done) => server.close(done).closeAllConnections())]));
  /** The resource that a credential opens, or the status of its refusal. */
  const opens = (credential, protocol = 'webdav') =>
    ocm.verify(credential, protocol).then(
      ({ entry }) => entry.resource,
      (refusal) => refusal.toResponse().status,
    );
  return { clock, issuer, ocm, store, errors, opens, at: { origin } };
}
