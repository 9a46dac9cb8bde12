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
  readonly federation: string;
  /** Their names, by server. */
  readonly servers: ReadonlyMap<Server, string>;
}

const label = z.string().transform(excerpt).catch('');
const entry = z.object({
  url: textAs((text) => parseServer(parseWebUrl(text)?.href ?? text), 'must be a server'),
  displayName: label,
});
const payload = z.object({ federation: label, servers: z.array(z.unknown()) });

const signature = z.object({ protected: z.string(), signature: z.string() });
const jws = z.union([
  signature.extend({ payload: z.string() }).transform(({ payload, ...only }) => ({ payload, signatures: [only] })),
  z.object({ payload: z.string(), signatures: z.array(signature).max(MAX_SIGNATURES) }),
]);

const unusable = (reason: string) => new Problem('unreachable', reason);

/** With keys, only a JWS that one of them has signed will do. Without, only the older plain JSON. */
export async function readListing(body: Buffer, keys: readonly KeyObject[]): Promise<Listing> {
  const signed = readJws(body);
  if (signed && keys.length === 0) throw unusable('it is signed; give its key as key=FILE');
  if (!signed && keys.length > 0) throw unusable('it is not signed, although it has a key here');
  const found = payload.safeParse(parseJson(signed ? await verifiedPayload(signed, keys) : body)).data;
  if (!found) throw unusable('it has no list of "servers"');
  const entries = knownEntries(entry, MAX_SERVERS).parse(found.servers);
  if (entries.length === 0 && found.servers.length > 0) throw unusable('none of its servers has a usable "url"');
  return {
    federation: found.federation,
    servers: new Map(entries.map(({ url, displayName }) => [url, displayName || url])),
  };
}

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
