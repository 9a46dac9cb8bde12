import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { type DavEntry, listingOf, PROPFIND_BODY, urlWithin } from '../ocm/index.js';
import { api, type Json, path, send } from './client.js';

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

class Unwelcome extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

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

  constructor(
    private readonly id: string,
    private readonly mfa?: boolean,
  ) {}

  async download(names: readonly string[]): Promise<IncomingMessage> {
    return (await this.#request('GET', names, [200])).response;
  }

  /** `content` is called again if the token has to be renewed. */
  async upload(names: readonly string[], size: number, content: () => Readable, replace: boolean): Promise<void> {
    const headers = { 'content-length': size, ...(!replace && { 'if-none-match': '*' }) };
    (await this.#request('PUT', names, [200, 201, 204], headers, content)).response.destroy();
  }

  async isFolder(names: readonly string[]): Promise<boolean> {
    let isFolder = false;
    for await (const entry of this.list(names, '0')) if (entry.name === '') isFolder = entry.isFolder;
    return isFolder;
  }

  /** What is there, if anything is. The share itself has to be. */
  async kindOf(names: readonly string[]): Promise<'file' | 'folder' | undefined> {
    try {
      return (await this.isFolder(names)) ? 'folder' : 'file';
    } catch (error) {
      if (names.length > 0 && error instanceof Unwelcome && error.status === 404) return undefined;
      throw error;
    }
  }

  /** The resource itself first, and then what is in it. */
  async *list(names: readonly string[], depth: '0' | '1'): AsyncGenerator<DavEntry & { name: string }> {
    const { response, url } = await this.#request(
      'PROPFIND',
      names,
      names.length > 0 ? [207] : [207, 405],
      { depth, 'content-type': 'application/xml; charset=utf-8' },
      PROPFIND_BODY,
    );
    if (response.statusCode !== 207) {
      // opencloudmesh-go shares single files, and cannot describe them.
      response.destroy();
      return yield { href: url.pathname, name: '', isFolder: false };
    }
    let count = 0;
    for await (const entry of listingOf(response, url)) {
      if (++count > MAX_ENTRIES)
        throw new Error(`${url.origin} lists more than ${MAX_ENTRIES} entries in one folder; use a WebDAV client`);
      yield entry;
    }
  }

  async #request(
    method: string,
    names: readonly string[],
    expected: readonly number[],
    headers = {},
    body?: string | (() => Readable),
    renew = false,
  ): Promise<{ response: IncomingMessage; url: URL }> {
    const ends = Date.parse(String(this.#access?.expiresAt));
    if (!this.#access || renew || ends - Date.now() < 10_000) {
      this.#access = await api('POST', path`/received/${this.id}/access`, {
        body: { protocol: 'webdav', mfa: this.mfa, renew },
      });
    }
    const url = urlWithin(String(this.#access.url), names);
    const response = await send(
      url,
      { method, headers: { ...headers, authorization: String(this.#access.authorization) } },
      typeof body === 'function' ? body() : body,
    ).catch((error: NodeJS.ErrnoException) => {
      throw new Error(
        `cannot reach the share at ${url.origin} (${error.message.trim() || error.code}); the sender's server may be down, so try again later`,
      );
    });
    const status = response.statusCode ?? 0;
    if (expected.includes(status)) return { response, url };
    response.destroy();
    if (status === 401 && !renew) return this.#request(method, names, expected, headers, body, true);
    throw new Unwelcome(status, explain(url.origin, status, names));
  }
}
