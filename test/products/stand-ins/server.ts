// What the stand-ins for deployed products have in common. Nothing in this folder knows the front door's own code.
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { freePort } from '../../support/resources.js';

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Ends the request with this status unless the condition holds. */
export function need(condition, status, message) {
  if (!condition) throw new Refusal(status, message);
  return condition;
}

export const newSecret = (length = 32) => randomBytes(length).toString('hex').slice(0, length);
export const isText = (value) => typeof value === 'string' && value !== '';
export const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`;

/** The user and the server of an address, the latter without its scheme. */
export function split(address) {
  const [, user, server] = need(/^(.+)@(?:https?:\/\/)?([^@]+)$/.exec(address ?? ''), 400, 'not an address');
  return { user, server };
}

export async function call(url, options = {}) {
  const response = await fetch(url, { redirect: 'manual', ...options });
  const bytes = Buffer.from(await response.arrayBuffer());
  const text = bytes.toString();
  const json = /^application\/json/.test(response.headers.get('content-type') ?? '') ? JSON.parse(text) : undefined;
  return { status: response.status, headers: response.headers, bytes, text, json };
}

/** Sends the path exactly as it is given, which `fetch` would tidy. */
export async function callRaw(origin, { body, ...options }) {
  const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
  const sent = request(origin, { ...options, headers: { ...length, ...options.headers }, agent: false }).end(body);
  const [response] = await once(sent, 'response');
  const bytes = await buffer(response);
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
}

/** The first document that one of `paths` gives. */
export async function fetchDiscovery(server, paths) {
  for (const path of paths) {
    const { status, json } = await call(`http://${server}${path}`);
    if (status === 200 && json) return json;
  }
  return need(false, 400, `no discovery at ${server}`);
}

/** Posts JSON or a form. `sign` gives further headers for the request. */
export function post(url, content, sign = undefined) {
  const isForm = content instanceof URLSearchParams;
  const body = Buffer.from(isForm ? content.toString() : JSON.stringify(content));
  const type = isForm ? 'application/x-www-form-urlencoded' : 'application/json';
  return call(url, { method: 'POST', body, headers: { 'content-type': type, ...sign?.({ url, body }) } });
}

function contentOf(body, type = '') {
  if (type.startsWith('application/json')) return JSON.parse(body.toString());
  return type.includes('urlencoded') ? Object.fromEntries(new URLSearchParams(body.toString())) : undefined;
}

/**
 * A server with one user, installed under `folder`. `routes` maps "METHOD /path" below that to a handler, which gives
 * `[status, body, headers]`. `fallback` takes what no route does.
 */
export async function startProduct({ clock, folder = '' }) {
  const port = await freePort();
  const host = `localhost:${port}`;
  const product = {
    clock,
    host,
    folder,
    origin: `http://${host}`,
    base: `http://${host}${folder}`,
    server: host + folder,
    routes: {},
    fallback: () => [404],
    /** Every request, with the status that it got. */
    requests: [],
    /** Shares that it has received, and shares that it has made. */
    inbox: [],
    outbox: [],
    /** The addresses with which its user has exchanged an invite. */
    contacts: [],
    invites: new Map(),
    seen: (ending) => product.requests.filter(({ path }) => path.endsWith(ending)),
    newInvite(encoding) {
      const token = randomUUID();
      product.invites.set(token, 'open');
      return Buffer.from(`${token}@${product.server}`).toString(encoding);
    },
  };
  const answerTo = async (request) => {
    try {
      need(request.path.startsWith(`${folder}/`), 404, 'nothing is here');
      const path = request.path.slice(folder.length);
      const content = contentOf(request.body, request.headers['content-type']);
      return await (product.routes[`${request.method} ${path}`] ?? product.fallback)(
        Object.assign(request, { content }),
      );
    } catch (error) {
      return [error instanceof Refusal ? error.status : 500, { message: error.message }];
    }
  };
  const http = createServer(async (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const body = await buffer(incoming).catch(() => Buffer.alloc(0));
    const request = { method, path, url: `http://${headers.host}${path}`, headers, body, at: performance.now() };
    const [status, content = {}, more] = await answerTo(request);
    product.requests.push(Object.assign(request, { status }));
    outgoing.writeHead(status, { 'content-type': 'application/json', connection: 'close', ...more });
    outgoing.end(typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  });
  await new Promise((resolve) => http.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => new Promise((resolve) => http.close(resolve).closeAllConnections()));
  return product;
}

export function drop(list, item) {
  if (list.includes(item)) list.splice(list.indexOf(item), 1);
}

/** Insists on one of the statuses that the product takes for success. */
export function succeed(answer, ...statuses) {
  if (!statuses.includes(answer.status)) throw new Error(`answered ${answer.status}: ${answer.text}`);
  return answer.json;
}
