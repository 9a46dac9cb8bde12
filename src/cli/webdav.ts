import type { Readable } from 'node:stream';
import {
  type DavRequest,
  type DavResponse,
  discard,
  HttpClient,
  isLoopbackHost,
  listingOf,
  propfindRequest,
  readNetworks,
  readProxySettings,
  refusesCredential,
  sendDav,
} from '../net/index.js';
import {
  type DavEntry,
  findPastedPath,
  foreignPathHint,
  type Listing,
  namesOfPath,
  Problem,
  urlWithin,
} from '../ocm/index.js';
import { api, type Json, path } from './client.js';

const IDLE_MS = 60_000;
const MAX_ENTRIES = 200_000;

const ADVICE: Record<number, string> = {
  401: 'the sender may have ended the share; see "received show", or ask its owner',
  403: 'the share does not allow this; see its permissions with "received show", or ask its owner',
  409: 'its folder does not exist; "received ls" shows what is there',
  412: 'it exists; add --force to replace it',
  413: "the file is too large for the sender's server",
  423: 'someone has locked it; try again later',
  507: "the sender's storage is full; tell the share's owner",
};

/** Says whose trouble an answer likely is, and what to try. */
function explain(origin: string, status: number, names: readonly string[]): string {
  const what = names.length > 0 ? `"${names.join('/')}"` : 'the share';
  if (status === 404) {
    return names.length > 0
      ? `${origin} does not have ${what}; "received ls" shows what is there`
      : `${origin} does not have the share; its owner may have moved or deleted what was shared, so ask them`;
  }
  const advice =
    ADVICE[status] ??
    (status >= 500 || status === 429
      ? "the sender's server or its storage is likely down or busy; try again later, or tell the sender"
      : "the sender's server does not answer as WebDAV should; tell the sender");
  return `${origin} answered ${status} for ${what}; ${advice}`;
}

/** A received share, reached straight at its sender with what `access` gives. */
export class RemoteShare {
  #access: Json | undefined;
  #http: HttpClient | undefined;

  constructor(
    private readonly id: string,
    private readonly mfa?: boolean,
  ) {}

  async download(names: readonly string[]): Promise<{ body: Readable; size: number }> {
    const { body, headers } = expectStatus(await this.#send(names, { method: 'GET' }), names, [200]);
    return { body, size: Number(headers['content-length']) };
  }

  /** `body` is called again if the token has to be renewed, or the upload is redirected. */
  async upload(names: readonly string[], size: number, body: () => Readable, replace: boolean): Promise<void> {
    const headers = { 'content-length': String(size), ...(!replace && { 'if-none-match': '*' }) };
    discard(expectStatus(await this.#send(names, { method: 'PUT', headers, body }), names, [200, 201, 204]));
  }

  /** What is there, if anything is. The share itself has to be. */
  async kindOf(names: readonly string[]): Promise<'file' | 'folder' | undefined> {
    const listing = await this.#propfind(names, '0');
    if (names.length > 0 && listing.status === 404) return undefined;
    return this.#described(listing, names).isFolder ? 'folder' : 'file';
  }

  /** What a path means that someone typed or pasted, and what is there. It counts as written if that exists. */
  async locate(path: string): Promise<{ names: string[]; kind?: 'file' | 'folder' }> {
    const literal = namesOfPath(path);
    const kind = await this.kindOf(literal);
    if (kind) return { names: literal, kind };
    const names = await findPastedPath(path, async (tried) => (await this.#propfind(tried, '0')).status === 207);
    return names ? { names, kind: await this.kindOf(names) } : { names: literal };
  }

  /** The same for a path that must exist. */
  async find(path: string): Promise<{ names: string[]; kind: 'file' | 'folder' }> {
    const { names, kind } = await this.locate(path);
    const hint = !kind && foreignPathHint(path);
    if (hint) throw new Error(`"${path}" ${hint}; give a path within the share`);
    if (!kind) throw new Error(explain(this.#origin, 404, names));
    return { names, kind };
  }

  async list(names: readonly string[]): Promise<{ self: DavEntry; children: DavEntry[] }> {
    const listing = await this.#propfind(names, '1');
    if (listing.truncated)
      throw new Error(`${this.#origin} lists more than ${MAX_ENTRIES} entries in one folder; use a WebDAV client`);
    return { self: this.#described(listing, names), children: listing.children };
  }

  get #origin(): string {
    return new URL(String(this.#access?.url)).origin;
  }

  #described({ status, self }: Listing, names: readonly string[]): DavEntry {
    if (self) return self;
    // opencloudmesh-go shares single files, and cannot describe them.
    if (status === 405 && names.length === 0) return { name: '', isFolder: false };
    throw new Error(explain(this.#origin, status, names));
  }

  async #propfind(names: readonly string[], depth: '0' | '1'): Promise<Listing> {
    return listingOf(await this.#send(names, propfindRequest(depth)), MAX_ENTRIES);
  }

  async #send(names: readonly string[], request: DavRequest, renew = false): Promise<DavResponse> {
    const ends = Date.parse(String(this.#access?.expiresAt));
    if (!this.#access || renew || ends - Date.now() < 10_000) {
      this.#access = await api('POST', path`/received/${this.id}/access`, {
        body: { protocol: 'webdav', mfa: this.mfa, renew },
      });
    }
    const [root, authorization] = [String(this.#access.url), String(this.#access.authorization)];
    this.#http ??= clientFor(new URL(root));
    // The front door has put the share's own URL through its SSRF guard.
    const target = { url: urlWithin(root, names), authorization, trusted: true };
    const response = await sendDav(this.#http, target, request).catch((error: unknown) => {
      if (!(error instanceof Problem)) throw error;
      throw new Error(
        error.code === 'blocked'
          ? `${this.#origin} redirects to an address that is not followed: ${error.message}`
          : `cannot reach the share at ${error.message}; the sender's server may be down, so try again later`,
      );
    });
    // A token can be withdrawn early. A secret would only be refused again, which Nextcloud counts as brute force.
    if (renew || !this.#access.expiresAt || !refusesCredential(response, root)) return response;
    discard(response);
    return this.#send(names, request, true);
  }
}

/** A share on loopback belongs to a trial set-up, so its redirects may stay on loopback. */
function clientFor(share: URL): HttpClient {
  const scheme = share.protocol === 'https:' ? 'https' : 'http';
  const loopback = isLoopbackHost(share.hostname) ? scheme : undefined;
  const privateNetworks = readNetworks(process.env, 'OCM_PRIVATE_NETWORKS');
  return new HttpClient({ policy: { loopback, privateNetworks }, idleMs: IDLE_MS, ...readProxySettings(process.env) });
}

function expectStatus(response: DavResponse, names: readonly string[], expected: readonly number[]): DavResponse {
  if (expected.includes(response.status)) return response;
  discard(response);
  throw new Error(explain(response.url.origin, response.status, names));
}
