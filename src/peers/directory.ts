import { LRUCache } from 'lru-cache';
import { DocumentCache, fetchDiscovery, fetchKeySet, type HttpClient } from '../net/index.js';
import { type Clock, type Discovery, JWKS_PATH, Problem, type Server, toProblem } from '../ocm/index.js';
import { type KeySet, readCavageKey } from '../signatures/index.js';

const KEYS_REMEMBERED_MS = 24 * 3600 * 1000;

/** What peers publish about themselves. */
export interface Directory {
  /** Runs `read` on the peer's discovery. If it throws on a cached copy, it runs once more on a new one. */
  withDiscovery<T>(server: Server, read: (discovery: Discovery) => T): Promise<T>;
  /** The same for its keys, with the limits that apply to look-ups caused by strangers. */
  withKeys<T>(server: Server, read: (keys: KeySet) => T, beforeFetch?: () => void): Promise<T>;
  /** The keys of the server with this name, if they are at hand. */
  heldKeys(name: string): KeySet | undefined;
  /** Like `withKeys`, for a key set whose URL the operator gave. */
  withPairedKeys<T>(url: string, read: (keys: KeySet) => T): Promise<T>;
  heldPairedKeys(url: string): KeySet | undefined;
}

export function createDirectory(http: HttpClient, clock: Clock): Directory {
  const discoveries = new DocumentCache<Server, Discovery>(async (server) => {
    try {
      return await fetchDiscovery(http, http.baseUrl(server));
    } catch (error) {
      const { code, message, facts } = toProblem(error);
      // Whatever became of this GET, the message that it was to prepare has not left.
      throw new Problem(code, `discovering ${server}: ${message}`, { ...facts, mayHaveArrived: false });
    }
  }, clock);

  const lastHadKeys = new LRUCache<Server, number>({ max: 10_000 });
  const keySets = new DocumentCache<Server, KeySet>(async (server, refreshing) => {
    const { jwksUri, claimsKeys, publicKey, capabilities } = await (refreshing
      ? discoveries.refresh(server)
      : discoveries.get(server));
    const cavageKey = publicKey && readCavageKey(publicKey.pem);
    // A peer that has only a `publicKey` has no key set to ask for.
    const cavageOnly = publicKey && !jwksUri && !capabilities.includes('http-sig');
    const found = cavageOnly
      ? { published: true, keys: [] }
      : await fetchKeySet(http, jwksUri ?? http.baseUrl(server) + JWKS_PATH);
    if (jwksUri && !found) throw new Problem('unreachable', `${server} has no key set at its jwksUri`);
    if (found?.published) lastHadKeys.set(server, clock().getTime());
    else if (clock().getTime() - (lastHadKeys.get(server) ?? 0) < KEYS_REMEMBERED_MS) {
      // A maintenance page in their place must not make it a peer that need not sign.
      throw new Problem('unreachable', `the keys of ${server} have disappeared`);
    }
    return { published: claimsKeys || found?.published === true, keys: found?.keys ?? [], cavageKey };
  }, clock);

  const pairedKeySets = new DocumentCache<string, KeySet>(async (url) => {
    return (await fetchKeySet(http, url, true)) ?? { published: false, keys: [] };
  }, clock);

  return {
    heldKeys: (name) => keySets.held(name as Server),
    heldPairedKeys: (url) => pairedKeySets.held(url),
    withPairedKeys: (url, read) => pairedKeySets.use(url, read),
    withDiscovery: async (server, read) => {
      await discoveries.get(server);
      return discoveries.use(server, read);
    },
    withKeys: (server, read, beforeFetch) => keySets.use(server, read, beforeFetch),
  };
}
