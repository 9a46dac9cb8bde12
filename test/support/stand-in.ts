// What stand-in peers and Protocol Servers share: a recording HTTP server, and signing that owes nothing to `src`.
import { createPublicKey, generateKeyPairSync, verify } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { answerOf } from './front-door.js';
import { freePort } from './resources.js';
import { baseOf, digestOf, signed } from './stand-in-signer.js';

/** Answers of a handler: take the request in and say nothing, or cut the connection. */
export const HANG = Symbol('hang');
export const DROP = Symbol('drop');

function parse(body, type = '') {
  if (type.includes('json')) return JSON.parse(body.toString());
  return type.includes('form') ? Object.fromEntries(new URLSearchParams(body.toString())) : undefined;
}

async function keyOf(origin, kid) {
  const { keys } = await (await fetch(`${origin}/.well-known/jwks.json`)).json();
  const jwk = keys.find((key) => key.kid === kid);
  return {
    key: createPublicKey({ key: jwk, format: 'jwk' }),
    dsaEncoding: 'ieee-p1363',
    hash: jwk.alg === 'EdDSA' ? null : 'sha256',
  };
}

/** The origin whose published key signed this request, if one did. */
async function signerOf(request) {
  const [, input, names, kid] =
    /^ocm=(\((.*?)\).*keyid="(.*?)".*tag="ocm".*)$/.exec(request.headers['signature-input'] ?? '') ?? [];
  if (!input || request.headers['content-digest'] !== digestOf(request.body)) return undefined;
  const { origin } = new URL(kid);
  const key = await keyOf(origin, kid);
  const base = baseOf(request, names.replaceAll('"', '').split(' '), input);
  return verify(key.hash, base, key, Buffer.from(request.headers.signature.split(':')[1], 'base64'))
    ? origin
    : undefined;
}

/** The header and claims of a JWT that its issuer's published key has signed. */
export async function verifiedJwt(token) {
  const [head, payload, signature] = token.split('.');
  const [header, claims] = [head, payload].map((part) => JSON.parse(Buffer.from(part, 'base64url').toString()));
  const key = await keyOf(claims.iss, header.kid);
  if (!verify(key.hash, Buffer.from(`${head}.${payload}`), key, Buffer.from(signature, 'base64url')))
    throw new Error('forged');
  return { header, claims };
}

/** `routes` maps "METHOD /path" to a handler that returns `[status, body, headers]`; a test may replace any. */
export async function startStandIn({ clock = () => new Date(), host = 'localhost' } = {}) {
  const port = await freePort();
  const origin = `http://${host}:${port}`;
  const requests = [];
  const newKey = () => ({ kid: `${origin}/ocm#${crypto.randomUUID()}`, ...generateKeyPairSync('ed25519') });

  const http = createServer(async (incoming, outgoing) => {
    try {
      const { method, headers, url: path } = incoming;
      const body = await buffer(incoming);
      const request = { method, path, url: origin + path, headers, body, json: parse(body, headers['content-type']) };
      request.signer = await signerOf(request);
      requests.push(request);
      const answer = (await (self.routes[`${method} ${path}`] ?? self.routes['*'])?.(request)) ?? [404, {}];
      if (answer === DROP) outgoing.destroy();
      if (answer === DROP || answer === HANG) return;
      const [status, content = {}, more] = answer;
      outgoing.writeHead(status, { 'content-type': 'application/json', connection: 'close', ...more });
      outgoing.end(typeof content === 'string' ? content : JSON.stringify(content));
    } catch (error) {
      outgoing.writeHead(500).end(String(error));
    }
  });

  const self = {
    origin,
    server: `${host}:${port}`,
    key: newKey(),
    requests,
    routes: {
      'GET /.well-known/jwks.json': () => [
        200,
        { keys: [{ ...self.key.publicKey.export({ format: 'jwk' }), kid: self.key.kid, alg: 'Ed25519' }] },
      ],
    },
    /** The requests that came for this path. */
    seen: (path) => requests.filter((request) => request.path === path),
    bodies: (path) => self.seen(path).map(({ json }) => json),
    rotateKey: () => {
      self.key = newKey();
    },
    start: () => new Promise((resolve) => http.listen(port, '127.0.0.1', resolve)),
    stop: () => new Promise((resolve) => http.close(resolve).closeAllConnections()),
    /** Posts JSON, raw text or a form, signed unless `key` is null. `tamper` changes the request after signing. */
    async post(url, content, { key = self.key, ageSeconds = 0, tamper = (request) => request } = {}) {
      const isForm = content instanceof URLSearchParams;
      const body = Buffer.from(isForm || typeof content === 'string' ? content.toString() : JSON.stringify(content));
      const headers = { 'content-type': isForm ? 'application/x-www-form-urlencoded' : 'application/json' };
      const parameters = `;created=${Math.floor(clock().getTime() / 1000) - ageSeconds};keyid="${key?.kid}";tag="ocm"`;
      const request = tamper(
        key ? signed({ url, body, headers, parameters, options: { key: key.privateKey } }) : { url, body, headers },
      );
      const { 'content-length': _setByFetch, ...sent } = request.headers;
      return answerOf(await fetch(request.url, { method: 'POST', headers: sent, body: request.body }));
    },
  };
  await self.start();
  onTestFinished(self.stop);
  return self;
}
