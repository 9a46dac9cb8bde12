import { DocumentCache, fetchDiscovery, fetchKeySet, type HttpClient } from '../net/index.js';
import { type Clock, type Discovery, JWKS_PATH, Problem, type Server, toProblem } from '../ocm/index.js';
import type { KeySet } from '../signatures/index.js';

/** What peers publish about themselves. */
export interface Directory {
  /** Runs `read` on the peer's discovery. If it throws on a cached copy, it runs once more on a new one. */
  withDiscovery<T>(server: Server, read: (discovery: Discovery) => T): Promise<T>;
  discover(server: Server): Promise<Discovery>;
  /** The same for its keys, with the limits that apply to look-ups caused by strangers. */
  withKeys<T>(server: Server, read: (keys: KeySet) => T): Promise<T>;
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

  const keySets = new DocumentCache<Server, KeySet>(async (server, refreshing) => {
    const { jwksUri, claimsKeys } = await (refreshing ? discoveries.refresh(server) : discoveries.get(server));
    const found = await fetchKeySet(http, jwksUri ?? http.baseUrl(server) + JWKS_PATH);
    if (jwksUri && !found) throw new Problem('unreachable', `${server} has no key set at its jwksUri`);
    return { published: claimsKeys || found?.published === true, keys: found?.keys ?? [] };
  }, clock);

  return {
    discover: (server) => discoveries.get(server),
    withDiscovery: async (server, read) => {
      await discoveries.get(server);
      return discoveries.use(server, read);
    },
    withKeys: (server, read) => keySets.use(server, read),
  };
}
