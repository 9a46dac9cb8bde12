import type { KeyObject } from 'node:crypto';
import { z } from 'zod';
import {
  excerpt,
  knownEntries,
  Problem,
  parseJson,
  parseJsonIfAny,
  parseServer,
  parseWebUrl,
  type Server,
  textAs,
} from '../ocm/index.js';

const MAX_SERVERS = 10_000;
const MAX_SIGNATURES = 8;

export interface Listing {
  /** The names of its federations, separated by commas. */
  readonly federation: string;
  /** Their names, by server. */
  readonly servers: ReadonlyMap<Server, string>;
  /** Where it has several federations, those that list each server. */
  readonly memberships?: ReadonlyMap<Server, string>;
}

const label = z.string().transform(excerpt).catch('');
const entry = z.object({
  url: textAs((text) => parseServer(parseWebUrl(text)?.href ?? text), 'must be a server'),
  displayName: label,
});
const servers = z.array(z.unknown());
const federation = z
  .object({ name: label, federationId: label, servers })
  .transform(({ name, federationId, servers }) => ({ name: name || federationId, servers }));
const federations = z.union([
  // Draft -09: `federation` is one object, or a list of them.
  z
    .object({ federation: z.union([federation, z.array(federation)]) })
    .transform(({ federation }) => [federation].flat()),
  // Before it: `federation` is a name beside the servers.
  z.object({ federation: label, servers }).transform(({ federation, servers }) => [{ name: federation, servers }]),
]);

const signature = z.object({ protected: z.string(), signature: z.string() });
const jws = z.union([
  signature.extend({ payload: z.string() }).transform(({ payload, ...only }) => ({ payload, signatures: [only] })),
  z.object({ payload: z.string(), signatures: z.array(signature).max(MAX_SIGNATURES) }),
]);

const unusable = (reason: string) => new Problem('unreachable', reason);

/** With keys, only a JWS that one of them has signed will do. Without, only plain JSON. */
export async function readListing(body: Buffer, keys: readonly KeyObject[]): Promise<Listing> {
  const signed = readJws(body);
  if (signed && keys.length === 0) throw unusable('it is signed; give its key as key=FILE');
  if (!signed && keys.length > 0) throw unusable('it is not signed, although it has a key here');
  const found = federations.safeParse(parseJson(signed ? await verifiedPayload(signed, keys) : body)).data;
  if (!found) throw unusable('it has no list of "servers"');
  const [names, memberships] = [new Map<Server, string>(), new Map<Server, string>()];
  for (const { name, servers } of found) {
    const entries = knownEntries(entry, MAX_SERVERS).parse(servers);
    for (const [server, displayName] of new Map(entries.map(({ url, displayName }) => [url, displayName]))) {
      if (!names.has(server) && names.size === MAX_SERVERS) continue;
      if (!names.has(server)) names.set(server, displayName || server);
      memberships.set(server, joinNames([memberships.get(server), name]));
    }
  }
  if (names.size === 0 && found.some(({ servers }) => servers.length > 0)) {
    throw unusable('none of its servers has a usable "url"');
  }
  return {
    federation: joinNames(found.map(({ name }) => name)),
    servers: names,
    ...(found.length > 1 && { memberships }),
  };
}

const joinNames = (names: readonly (string | undefined)[]) => excerpt(names.filter(Boolean).join(', '));

/** Any of the three serialisations. */
function readJws(body: Buffer): z.output<typeof jws> | undefined {
  const [, header, payload, signature] = /^([\w-]+)\.([\w-]+)\.([\w-]*)$/.exec(body.toString().trim()) ?? [];
  return jws.safeParse(header ? { protected: header, payload, signature } : parseJsonIfAny(body)).data;
}

async function verifiedPayload(signed: z.output<typeof jws>, keys: readonly KeyObject[]): Promise<Uint8Array> {
  const { generalVerify } = await import('jose/jws/general/verify');
  for (const key of keys) {
    const verified = await generalVerify(signed, key).catch(() => undefined);
    if (verified) return verified.payload;
  }
  throw unusable('its signature does not fit its key');
}
