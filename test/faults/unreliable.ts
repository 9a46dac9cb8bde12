// The receiving ends of a peer and a Protocol Server that fail by a seeded plan, and note what should never happen.
import { createHash, createPublicKey, verify } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { baseOf, digestOf } from '../support/stand-in-signer.js';
import { startPlainServer } from './raw.js';

/** A number from 0 up to 1 that depends on its arguments alone, and so not on who asks first. */
export const chance = (...about) => createHash('sha256').update(about.join('/')).digest().readUInt32BE() / 2 ** 32;

function isSigned(request, jwk) {
  const [, input, names] = /^ocm=(\((.*?)\).*)$/.exec(request.headers['signature-input']);
  const base = baseOf(request, names.replaceAll('"', '').split(' '), input);
  const signature = Buffer.from(request.headers.signature.split(':')[1], 'base64');
  const key = createPublicKey({ key: jwk, format: 'jwk' });
  return request.headers['content-digest'] === digestOf(request.body) && verify(null, base, key, signature);
}

/**
 * `faultFor(path, message)` may name a fault: `503` does nothing, `drop` acts and cuts the connection, `hang` acts and
 * says nothing until the caller leaves, and `late` cuts the connection and acts after a minute, or at `releaseLate()`.
 */
async function startUnreliable(name, { jwk, faultFor, count, breaches }, routes) {
  const open = new Map();
  const late = new Set();
  const holdUp = (act) => {
    const release = () => late.delete(release) && act();
    late.add(release);
    // Well within the life of its signature, after which it would be refused.
    setTimeout(release, 60_000).unref();
  };

  async function serve(incoming, outgoing) {
    const gone = once(outgoing, 'close');
    const { method, headers, url: path } = incoming;
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const message = JSON.parse(body.toString());
    const { providerId } = message;
    if (!isSigned({ method, url: origin + path, headers, body }, jwk)) breaches.push(`${path} was not signed`);
    const call = { began: performance.now() };
    if (open.has(providerId)) open.get(providerId).overtaken = call.began;
    open.set(providerId, call);
    gone.then(() => open.get(providerId) === call && open.delete(providerId));
    const twice = () => breaches.push(`two calls about ${providerId} were at the ${name} at once`);

    const fault = faultFor(path, message);
    const act = routes[path](message);
    if (fault === 'late') holdUp(act);
    else if (fault !== '503') act();
    if (fault === 'hang') {
      await gone;
      // The next call may be read a moment before the news that this one's caller has left.
      if (performance.now() - call.overtaken > 1000) twice();
      return count(`${name} ${performance.now() - call.began > 7000 ? 'timed out' : 'lost its caller'}`);
    }
    // Long enough for a second delivery to show.
    await sleep(20);
    if (call.overtaken && !outgoing.destroyed) twice();
    if (open.get(providerId) === call) open.delete(providerId);
    count(
      `${name} ${{ 503: 'answered 503', drop: 'dropped its answer', late: 'got a call late' }[fault] ?? 'answered'}`,
    );
    if (fault === 'drop' || fault === 'late') outgoing.destroy();
    else outgoing.writeHead(fault ? 503 : 201, { 'content-type': 'application/json' }).end('{}');
  }

  const { origin } = await startPlainServer((incoming, outgoing) => {
    serve(incoming, outgoing).catch((error) => breaches.push(`${name}: ${error.stack}`));
  });
  const releaseLate = () => {
    for (const release of late) release();
  };
  return { origin, releaseLate };
}

/** Each route first judges a message as it arrives, and then returns what acts on it. */
export async function startUnreliableParties(plan) {
  const records = new Map();
  const everProvisioned = new Set();
  const secrets = new Map();
  const listed = new Set();
  const storage = await startUnreliable('Protocol Server', plan, {
    '/ip/shares':
      ({ providerId, protocol }) =>
      () => {
        records.set(providerId, protocol.webdav.permissions);
        everProvisioned.add(providerId);
      },
    '/ip/revoke':
      ({ providerId }) =>
      () =>
        records.delete(providerId),
  });
  const inbox = await startUnreliable('peer', plan, {
    '/ocm/shares': ({ providerId, protocol }) => {
      if (!everProvisioned.has(providerId)) plan.breaches.push(`${providerId} was announced before it was provisioned`);
      secrets.set(providerId, protocol.webdav.sharedSecret);
      return () => listed.add(providerId);
    },
    '/ocm/notifications':
      ({ providerId, notificationType }) =>
      () =>
        notificationType === 'SHARE_UNSHARED' && listed.delete(providerId),
  });
  return { storage: { ...storage, records }, inbox: { ...inbox, secrets, listed } };
}
