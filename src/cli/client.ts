import type { IncomingMessage, RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import { DEFAULT_LISTEN, dataFolder, readFolderFile, secretSetting } from '../server/data-folder.js';

const IDLE_TIMEOUT_MS = 60_000;

export type Json = Record<string, unknown>;

/** A problem that the management API answered with. */
export class Refusal extends Error {
  constructor(
    readonly code: unknown,
    message: string,
  ) {
    super(message);
  }
}

interface Call {
  readonly query?: Record<string, string | number | boolean | undefined>;
  readonly headers?: Record<string, string>;
  /** A `Buffer` is sent as it is, anything else as JSON. */
  readonly body?: object;
}

/** Fills in a path, encoding each value. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  const unfit = values.find((value) => /^\.{0,2}$/.test(value));
  // Any of these would lead to another route.
  if (unfit !== undefined) throw new Error(`"${unfit}" cannot be an id or a name`);
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Node's own client: it loads far sooner than `fetch`. */
async function send(url: URL, options: RequestOptions, body?: string | Buffer): Promise<IncomingMessage> {
  const { request } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { timeout: IDLE_TIMEOUT_MS, ...options }, resolve);
    outgoing.on('timeout', () => outgoing.destroy(new Error(`nothing came for ${IDLE_TIMEOUT_MS / 1000} s`)));
    outgoing.on('error', reject).end(body);
  });
}

function findServer(env: NodeJS.ProcessEnv): { base: URL; token: string; tokenSource: string } {
  const folder = dataFolder(env);
  const given = secretSetting(env, 'OCM_ADMIN_TOKEN');
  const external = env.DATABASE_URL || env.DATABASE_URL_FILE;
  const token = given ?? readFolderFile(folder, 'admin-token');
  if (!token) {
    throw new Error(
      `no admin token in ${folder}; run this in the server's folder, or set OCM_DATA_DIR, or OCM_URL and OCM_ADMIN_TOKEN; if there is no server yet, start one with "frontdoor serve"`,
    );
  }
  const direct = env.OCM_TLS_CERT ? env.OCM_PUBLIC_URL : `http://${env.OCM_LISTEN || DEFAULT_LISTEN}`;
  const base = URL.parse(env.OCM_URL || (!external && readFolderFile(folder, 'url')) || direct || '');
  if (!base || !/^https?:$/.test(base.protocol)) throw new Error('OCM_URL must be a URL such as http://localhost:8080');
  return { base, token, tokenSource: given ? 'OCM_ADMIN_TOKEN' : folder };
}

/** Calls the management API. A problem becomes an error with its detail. */
export async function api(method: string, route: string, { query = {}, headers, body }: Call = {}): Promise<Json> {
  const { base, token, tokenSource } = findServer(process.env);
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) if (value !== undefined) search.set(name, String(value));
  const options = {
    method,
    path: `/api/v1${route}?${search}`,
    headers: { authorization: `Bearer ${token}`, ...(body && { 'content-type': 'application/json' }), ...headers },
  };
  const content = Buffer.isBuffer(body) ? body : body && JSON.stringify(body);
  const response = await send(base, options, content).catch((error: NodeJS.ErrnoException) => {
    throw unreachable(base, error);
  });
  const status = response.statusCode ?? 0;
  const answer = parse(await text(response));
  if (answer && status < 300) return answer;
  if (status === 413 && answer?.detail === undefined)
    throw new Error(`a proxy at ${base.origin} takes no body of this size; raise its limit, or point OCM_URL past it`);
  if (answer?.detail === undefined) throw notAFrontDoor(`${base.origin} answered ${status}`);
  if (status === 401) {
    throw new Error(
      `${base.origin} refused the admin token from ${tokenSource}; set OCM_ADMIN_TOKEN to the one it runs with`,
    );
  }
  const detail = String(answer.detail);
  throw new Refusal(answer.code, detail.includes('(request ') ? detail : `${detail} (request ${answer.requestId})`);
}

export function notAFrontDoor(seen = 'the server answered'): Error {
  return new Error(`${seen}, but not as a front door does; check OCM_URL`);
}

function unreachable({ origin }: URL, { code = '', message }: NodeJS.ErrnoException): Error {
  if (code === 'ERR_INVALID_CHAR') return new Error(`${message}; use only ASCII there`);
  const advice = /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)_/.test(code)
    ? 'its TLS certificate is not trusted; add a private CA with NODE_EXTRA_CA_CERTS'
    : 'is "frontdoor serve" running?';
  return new Error(`cannot reach the server at ${origin} (${message.trim() || code}); ${advice}`);
}

function parse(body: string): Json | undefined {
  try {
    return JSON.parse(body) ?? undefined;
  } catch {
    return undefined;
  }
}
