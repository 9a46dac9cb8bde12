import type { IncomingMessage } from 'node:http';
import { type DavEntry, listingOf, PROPFIND_BODY, urlWithin } from '../ocm/index.js';
import { api, type Json, path, send } from './client.js';

const MAX_ENTRIES = 200_000;

/** A received share, read straight from its sender with what `access` gives. */
export class RemoteShare {
  #access: Json | undefined;

  constructor(
    private readonly id: string,
    private readonly mfa?: boolean,
  ) {}

  async download(names: readonly string[]): Promise<IncomingMessage> {
    return (await this.#request('GET', names, [200])).response;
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
    body?: string,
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
      body,
    ).catch((error: Error) => {
      throw new Error(`cannot reach the share at ${url.origin}: ${error.message}`);
    });
    if (expected.includes(response.statusCode ?? 0)) return { response, url };
    response.destroy();
    if (response.statusCode === 401 && !renew) return this.#request(method, names, expected, headers, body, true);
    const what = names.length > 0 ? `"${names.join('/')}"` : 'the share';
    throw new Error(
      response.statusCode === 404
        ? `${url.origin} does not have ${what}`
        : `${url.origin} answered ${response.statusCode} for ${what}`,
    );
  }
}
