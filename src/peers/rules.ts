import { sql } from 'kysely';
import { z } from 'zod';
import { type Database, type Page, type PageRequest, readPage } from '../database/index.js';
import { literalAddress } from '../net/index.js';
import { dialectName, hostOf, Problem, parsePastedServer, textAs, unquote } from '../ocm/index.js';
import type { Rule } from './trust.js';

const trust = z.enum(['allow', 'deny']);

/** A server, or with `*.` in front every server below a domain. */
export const peerPattern = textAs((pasted) => {
  const text = unquote(pasted);
  const wildcard = text.startsWith('*.') ? '*.' : '';
  const server = parsePastedServer(text.slice(wildcard.length));
  return server && !(wildcard && literalAddress(hostOf(server)))
    ? { server: wildcard + server, host: wildcard + hostOf(server) }
    : undefined;
}, 'must be a server such as cloud.example.org or cloud.example.org:8443, or a domain such as *.example.org');
type Pattern = z.output<typeof peerPattern>;

export const peerInput = z.strictObject({
  trust: trust
    .nullish()
    .describe(
      '"deny" covers the host name on any port or path; "allow" only this very server. If left out, a deny stays',
    ),
  unsigned: z.boolean().default(false).describe('Take unsigned requests from it'),
  autoAccept: z.boolean().default(false).describe('Accept its shares without asking the recipient'),
  inbound: z.boolean().default(true).describe('Take new shares from this host'),
  outbound: z.boolean().default(true).describe('Send new shares to this host'),
  maxPending: z
    .int()
    .min(0)
    .max(1_000_000)
    .nullish()
    .describe('Unanswered shares from this host; by default OCM_MAX_PENDING'),
  dialect: dialectName.nullish().describe('In place of the one that its discovery suggests'),
});

export const peerView = z
  .object({
    server: z.string(),
    trust: trust.nullable(),
    unsigned: z.boolean(),
    autoAccept: z.boolean(),
    inbound: z.boolean(),
    outbound: z.boolean(),
    maxPending: z.int().nullable(),
    dialect: dialectName.nullable(),
  })
  .meta({ id: 'Peer' });
type Peer = z.infer<typeof peerView>;

function present({ server, trust, unsigned, auto_accept, inbound, outbound, max_pending, dialect }: Rule): Peer {
  return { server, trust, unsigned, autoAccept: auto_accept, inbound, outbound, maxPending: max_pending, dialect };
}

export async function putPeer(db: Database, pattern: Pattern, input: z.output<typeof peerInput>): Promise<Peer> {
  const { trust = null, unsigned, autoAccept, inbound, outbound, maxPending = null, dialect = null } = input;
  const rule = { trust, unsigned, auto_accept: autoAccept, inbound, outbound, max_pending: maxPending, dialect };
  // A deny is lifted only by saying so, and never as a side effect of setting an option.
  const update =
    input.trust === undefined ? { ...rule, trust: sql<Rule['trust']>`nullif(peers.trust, 'allow')` } : rule;
  const saved = db
    .insertInto('peers')
    .values({ ...pattern, ...rule })
    .onConflict((conflict) => conflict.column('server').doUpdateSet(update));
  return present(await saved.returningAll().executeTakeFirstOrThrow());
}

const noRule = (server: string) => new Problem('not_found', `there is no rule for ${server}`);

export async function getPeer(db: Database, { server }: Pattern): Promise<Peer> {
  const query = db.selectFrom('peers').selectAll().where('server', '=', server);
  return present(await query.executeTakeFirstOrThrow(() => noRule(server)));
}

export function listPeers(db: Database, page: PageRequest): Promise<Page<Peer>> {
  return readPage(db.selectFrom('peers').selectAll(), 'server', page, present);
}

export async function removePeer(db: Database, { server }: Pattern): Promise<Peer> {
  const query = db.deleteFrom('peers').where('server', '=', server).returningAll();
  return present(await query.executeTakeFirstOrThrow(() => noRule(server)));
}
