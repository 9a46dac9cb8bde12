import { promises as dns, type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import type { Readable } from 'node:stream';
import { Agent, type buildConnector, type Dispatcher, EnvHttpProxyAgent } from 'undici';
import { hostOf, Problem, parseWebUrl, type Server } from '../ocm/index.js';
import { collect } from './body.js';
import { CONNECT_ATTEMPT_MS } from './connect.js';
import { type Answer, noAnswer } from './failure.js';
import {
  isLoopbackHost,
  literalAddress,
  mayConnect,
  NOT_PUBLIC,
  type ReachPolicy,
  schemeFor,
  urlRefusal,
} from './guard.js';

/** With Node's 16 KiB, a stream would pause after every read of its socket. */
export const TRANSFER_BUFFER_BYTES = 256 * 1024;

const MAX_REDIRECTS = 3;
const USER_AGENT = 'ocm-frontdoor';
export const REDIRECTS = [301, 302, 303, 307, 308];

export interface ClientOptions {
  readonly policy: ReachPolicy;
  readonly httpsProxy?: string;
  readonly noProxy?: string;
  /** For the whole call, redirects and body included. */
  readonly timeoutMs?: number;
  /** How long a transfer may stand still. */
  readonly idleMs?: number;
  readonly resolve?: (hostname: string) => Promise<LookupAddress[]>;
}

export interface Call {
  readonly method: 'GET' | 'POST';
  readonly url: URL;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** The operator gave this URL, so it may be private or plain HTTP. */
  readonly trusted?: boolean;
}

export interface Transfer extends Pick<Call, 'headers' | 'trusted'> {
  readonly method: string;
  readonly origin: URL;
  /** Sent exactly as it is, with any query. */
  readonly path: string;
  readonly body?: Readable | string;
  readonly signal?: AbortSignal;
}

export interface TransferAnswer extends Pick<Answer, 'status' | 'headers'> {
  readonly body: Readable;
}

/** The one way out: bounded in time and size, and never into a private network on a stranger's word. */
export class HttpClient {
  readonly #options: ClientOptions;
  readonly #agents: Record<'guarded' | 'trusted' | 'loopback', Dispatcher>;

  #publicOnly: HttpClient | undefined;

  constructor(options: ClientOptions) {
    this.#options = options;
    const { httpsProxy, noProxy = '' } = options;
    const connect = { autoSelectFamilyAttemptTimeout: CONNECT_ATTEMPT_MS };
    const agent = (settings: Agent.Options) =>
      httpsProxy
        ? new EnvHttpProxyAgent({
            ...settings,
            proxyTls: connect as buildConnector.BuildOptions,
            httpsProxy,
            httpProxy: '',
            noProxy,
          })
        : new Agent(settings);
    // The socket connects to the very addresses that were checked, so a name cannot change in between.
    const lookup: LookupFunction = (hostname, { all }, done) => {
      this.#allowedAddresses(hostname).then(
        (found) => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
        (error: Error) => done(error, ''),
      );
    };
    this.#agents = {
      guarded: agent({ connect: { ...connect, lookup } }),
      trusted: agent({ connect }),
      loopback: new Agent({ connect }),
    };
  }

  /** The same client without the exceptions for loopback and private networks, which were made for peers. */
  get publicOnly(): HttpClient {
    this.#publicOnly ??= new HttpClient({ ...this.#options, policy: { privateNetworks: [] } });
    return this.#publicOnly;
  }

  /** The URL under which a peer's well-known documents are. */
  baseUrl(server: Server): string {
    return `${schemeFor(hostOf(server), this.#options.policy)}://${server}`;
  }

  /** Why we would not call this URL of a peer, if that shows in the URL itself. */
  refusal(url: URL): string | undefined {
    return urlRefusal(url, this.#options.policy);
  }

  /** The same for a URL that someone else will call on our word: its name is looked up too, where that can be done. */
  async refusalAfterLookup(url: URL): Promise<string | undefined> {
    const refusal = this.refusal(url);
    if (refusal || isLoopbackHost(url.hostname) || literalAddress(url.hostname)) return refusal;
    return this.#allowedAddresses(url.hostname).then(
      () => undefined,
      (error: unknown) => (error instanceof Problem ? error.message : undefined),
    );
  }

  /** Returns an answer of any status. Only a GET follows redirects: a signed body goes where it was signed for. */
  async request(call: Call): Promise<Answer> {
    const timeoutMs = this.#options.timeoutMs ?? 10_000;
    const abort = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    // The signal alone does not end a call that is still resolving a name or connecting.
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        const message = `${call.url.origin}: no complete answer within ${timeoutMs / 1000} s`;
        reject(new Problem('unreachable', message, { mayHaveArrived: true, timedOut: true }));
        abort.abort();
      }, timeoutMs);
    });
    try {
      return await Promise.race([this.#follow(call, abort.signal), deadline]);
    } finally {
      clearTimeout(timer);
    }
  }

  /** For file content: streams both ways, follows no redirect, and times out only when nothing moves. */
  async transfer({ origin, trusted, headers, ...request }: Transfer): Promise<TransferAnswer> {
    const idleMs = this.idleMs;
    try {
      const agent = await this.#agentFor(origin, trusted);
      const flow = { headersTimeout: idleMs, bodyTimeout: idleMs, highWaterMark: TRANSFER_BUFFER_BYTES };
      const response = await agent.request({
        origin: origin.origin,
        headers: { 'user-agent': USER_AGENT, ...headers },
        ...request,
        ...flow,
      });
      return { status: response.statusCode, headers: response.headers, body: response.body };
    } catch (error) {
      throw noAnswer(origin, error);
    }
  }

  get idleMs(): number {
    return this.#options.idleMs ?? 120_000;
  }

  /** Fails the calls that are under way. */
  async close(): Promise<void> {
    await this.#publicOnly?.close();
    await Promise.all(Object.values(this.#agents).map((agent) => agent.destroy(new Error('this server is stopping'))));
  }

  async #follow(call: Call, signal: AbortSignal): Promise<Answer> {
    let hop = call;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects += 1) {
      const { url } = hop;
      const answer = await this.#send(hop, signal).catch((error: unknown) => {
        throw noAnswer(url, error);
      });
      const { location } = answer.headers;
      if (call.method !== 'GET' || !REDIRECTS.includes(answer.status) || typeof location !== 'string') return answer;
      const next = parseWebUrl(location, url.href);
      if (!next) throw new Problem('blocked', `${url.origin} redirects to something that is not a web address`);
      // Credentials and trust were given for one origin, and another must not steer them back to it.
      hop = next.origin === url.origin ? { ...hop, url: next } : { method: 'GET', url: next };
    }
    throw new Problem('unreachable', `${call.url.origin} redirects more than ${MAX_REDIRECTS} times`);
  }

  async #send({ method, url, headers, body, trusted }: Call, signal: AbortSignal): Promise<Answer> {
    const agent = await this.#agentFor(url, trusted);
    const response = await agent.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method,
      headers: { accept: 'application/json', 'user-agent': USER_AGENT, ...headers },
      body,
      signal,
    });
    return { url, status: response.statusCode, headers: response.headers, body: await collect(response.body) };
  }

  async #agentFor(url: URL, trusted = false): Promise<Dispatcher> {
    // A proxy connects for us, so this is the last place to look. A name that only the proxy knows is its to judge.
    const refusal = !trusted && (this.#options.httpsProxy ? await this.refusalAfterLookup(url) : this.refusal(url));
    if (refusal) throw new Problem('blocked', refusal);
    if (isLoopbackHost(url.hostname)) return this.#agents.loopback;
    if (trusted) return this.#agents.trusted;
    return this.#agents.guarded;
  }

  async #allowedAddresses(hostname: string): Promise<LookupAddress[]> {
    const { policy, resolve = (name) => dns.lookup(name, { all: true }) } = this.#options;
    const found = await resolve(hostname);
    if (found.every(({ address }) => mayConnect(address, policy))) return found;
    throw new Problem('blocked', `${hostname} ${NOT_PUBLIC}`);
  }
}

/** The value of `HTTPS_PROXY` as a URL. A bare `host:port` means plain HTTP. */
export function parseProxy(text: string): string | undefined {
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  return url && /^https?:$/.test(url.protocol) ? url.href : undefined;
}
