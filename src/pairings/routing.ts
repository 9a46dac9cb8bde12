import type { Database, Tx } from '../database/index.js';
import { excerpt, type IntegrationMode, type Offers, Problem, type ProtocolName, RELAY_PATH } from '../ocm/index.js';
import type { PairingRow } from './schema.js';
import { currentPairings, noPairing } from './store.js';

export interface Wish {
  readonly protocols: readonly ProtocolName[];
  readonly resourceType: string;
  readonly pairing?: string;
}

/**
 * Finds the pairing for each protocol of a new share, and holds them until the commit. It never guesses between two:
 * a `resource` means something only to its own storage.
 */
export async function routeShare(tx: Tx, wish: Wish): Promise<Map<PairingRow, ProtocolName[]>> {
  const all = await currentPairings(tx).orderBy('name').forShare().execute();
  const named = all.find(({ name }) => name === wish.pairing);
  if (wish.pairing !== undefined && !named) throw noPairing(wish.pairing);
  const routes = new Map<PairingRow, ProtocolName[]>();
  for (const protocol of wish.protocols) {
    const able = all.filter((row) => row.protocols[protocol] && row.resource_types.includes(wish.resourceType));
    const [chosen, ...others] = named && able.includes(named) ? [named] : able;
    const what = `${protocol} for the resource type "${excerpt(wish.resourceType)}"`;
    if (!chosen) throw new Problem('refused', `no pairing serves ${what}; add one with "frontdoor pairing add"`);
    if (others.length > 0) {
      const names = able.map(({ name }) => name).join(', ');
      throw new Problem('refused', `several pairings serve ${what} (${names}); name one as "pairing"`);
    }
    routes.set(chosen, [...(routes.get(chosen) ?? []), protocol]);
  }
  if (named && !routes.has(named)) {
    throw new Problem('refused', `the pairing "${named.name}" serves none of this share's protocols for its type`);
  }
  return routes;
}

/** The one mode that all of a share's pairings have and that suits the peer. */
export function chooseMode(
  pairings: readonly Pick<PairingRow, 'name' | 'modes'>[],
  codeFlow: boolean,
): IntegrationMode {
  const suitable: IntegrationMode[] = codeFlow ? ['provisioned', 'self-contained', 'introspected'] : ['introspected'];
  const mode = suitable.find((candidate) => pairings.every(({ modes }) => modes.includes(candidate)));
  if (mode) return mode;
  if (codeFlow) {
    const offers = pairings.map(({ name, modes }) => `"${name}" has ${modes.join(', ')}`).join('; ');
    throw new Problem('refused', `the share's pairings have no mode in common: ${offers}`);
  }
  const lacking = pairings.filter(({ modes }) => !modes.includes('introspected')).map(({ name }) => `"${name}"`);
  throw new Problem(
    'refused',
    `it cannot exchange tokens, which needs introspected mode on the pairing ${lacking.join(', ')}`,
  );
}

/** What discovery says that we send. Without a relay the oldest pairing gives the root, so that it stays put. */
export async function offers(db: Database): Promise<Offers> {
  const found = new Map<string, { webdav?: string; webapp?: object }>();
  for (const { protocols, resource_types } of await currentPairings(db).orderBy('id').execute()) {
    for (const type of resource_types) {
      const offer = found.get(type) ?? {};
      if (protocols.webdav) offer.webdav = protocols.webdav.relay ? RELAY_PATH : (offer.webdav ?? protocols.webdav.uri);
      if (protocols.webapp) offer.webapp = {};
      found.set(type, offer);
    }
  }
  return found;
}
