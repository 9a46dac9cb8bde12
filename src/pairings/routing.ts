import type { Tx } from '../database/index.js';
import {
  excerpt,
  type IntegrationMode,
  integrationMode,
  type Offer,
  Problem,
  type ProtocolEntry,
  type ProtocolName,
  RELAY_PATH,
} from '../ocm/index.js';
import type { PairingRow } from './schema.js';
import { currentPairings, noPairing } from './store.js';

export interface Wish {
  readonly protocols: readonly ProtocolName[];
  readonly resourceType: string;
  /** Chooses among several pairings that could serve a protocol. */
  readonly pairings: readonly string[];
}

/**
 * Finds the pairing for each protocol of a new share, and holds them until the commit. It never guesses between two:
 * a `resource` means something only to its own storage. A Token Server takes part in every share.
 */
export async function routeShare(tx: Tx, wish: Wish): Promise<Map<PairingRow, ProtocolName[]>> {
  const all = await currentPairings(tx).orderBy('name').forShare().execute();
  const unknown = wish.pairings.find((name) => !all.some((row) => row.name === name));
  if (unknown !== undefined) throw noPairing(unknown);
  const named = all.filter(({ name }) => wish.pairings.includes(name));
  const routes = new Map<PairingRow, ProtocolName[]>();
  for (const protocol of wish.protocols) {
    const able = all.filter((row) => row.protocols[protocol] && row.resource_types.includes(wish.resourceType));
    const [chosen, ...others] = able.some((row) => named.includes(row))
      ? able.filter((row) => named.includes(row))
      : able;
    const what = `${protocol} for the resource type "${excerpt(wish.resourceType)}"`;
    if (!chosen) throw new Problem('refused', `no pairing serves ${what}; add one with "frontdoor pairing add"`);
    if (others.length > 0) {
      const names = able.map(({ name }) => name).join(', ');
      throw new Problem('refused', `several pairings serve ${what} (${names}); name one as "pairing"`);
    }
    routes.set(chosen, [...(routes.get(chosen) ?? []), protocol]);
  }
  const idle = named.find((row) => !routes.has(row));
  if (idle)
    throw new Problem('refused', `the pairing "${idle.name}" serves none of this share's protocols for its type`);
  for (const row of all) if (row.token_server) routes.set(row, []);
  return routes;
}

/** The one mode that all of a share's pairings have and that suits the peer. */
export function chooseMode(
  routes: readonly (Pick<PairingRow, 'name' | 'modes'> & { entries: readonly ProtocolEntry[] })[],
  codeFlow: boolean,
): IntegrationMode {
  // SSH takes no token. It is always provisioned, which never mixes with self-contained.
  const pairings = routes.filter(({ entries }) => entries.some(({ protocol }) => protocol !== 'ssh'));
  if (pairings.length === 0) return 'provisioned';
  const hasSsh = routes.some(({ entries }) => entries.some(({ protocol }) => protocol === 'ssh'));
  const suitable = integrationMode.options.filter((mode) =>
    codeFlow ? !hasSsh || mode !== 'self-contained' : mode === 'introspected',
  );
  const mode = suitable.find((candidate) => pairings.every(({ modes }) => modes.includes(candidate)));
  if (mode) return mode;
  if (codeFlow) {
    const offers = pairings.map(({ name, modes }) => `"${name}" has ${modes.join(', ')}`).join('; ');
    throw new Problem(
      'refused',
      `the share's pairings have no mode in common${hasSsh ? ' that suits ssh' : ''}: ${offers}`,
    );
  }
  const lacking = pairings.filter(({ modes }) => !modes.includes('introspected')).map(({ name }) => `"${name}"`);
  throw new Problem(
    'refused',
    `it cannot exchange tokens, which needs introspected mode on the pairing ${lacking.join(', ')}`,
  );
}

/** What discovery says that we send, by pairings in order of age. Without a relay the oldest gives the root, so that it stays put. */
export function offersOf(
  pairings: readonly Pick<PairingRow, 'protocols' | 'resource_types' | 'token_server'>[],
): Map<string, Offer> {
  const found = new Map<string, Offer>();
  for (const { protocols, resource_types } of pairings.filter(({ token_server }) => !token_server)) {
    for (const type of resource_types) {
      const offer = found.get(type) ?? {};
      if (protocols.webdav) offer.webdav = protocols.webdav.relay ? RELAY_PATH : (offer.webdav ?? protocols.webdav.uri);
      if (protocols.webapp) offer.webapp = {};
      if (protocols.ssh) offer.ssh ??= protocols.ssh.uri;
      found.set(type, offer);
    }
  }
  return found;
}
