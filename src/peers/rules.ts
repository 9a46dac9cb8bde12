import type { Selectable } from 'kysely';
import { z } from 'zod';
import type { Tables } from '../../db/index.js';
import { type Database, type Page, type PageRequest, readPage } from '../database/index.js';
import { hostOf, Problem, type Server } from '../ocm/index.js';

const trust = z.enum(['allow', 'deny']);

export const peerInput = z.strictObject({
  trust: trust.nullish().describe('"deny" covers the host name on any port or path; "allow" only this very server'),
  unsigned: z.boolean().default(false).describe('Take unsigned requests from it'),
  autoAccept: z.boolean().default(false).describe('Accept its shares without asking the recipient'),
});

export const peerView = z
  .object({ server: z.string(), trust: trust.nullable(), unsigned: z.boolean(), autoAccept: z.boolean() })
  .meta({ id: 'Peer' });
type Peer = z.infer<typeof peerView>;

function present(row: Selectable<Tables['peers']>): Peer {
  return { server: row.server, trust: row.trust, unsigned: row.unsigned, autoAccept: row.auto_accept };
}

export async function putPeer(db: Database, server: Server, input: z.output<typeof peerInput>): Promise<Peer> {
  const rule = { trust: input.trust ?? null, unsigned: input.unsigned, auto_accept: input.autoAccept };
  const row = { server, host: hostOf(server), ...rule };
  await db
    .insertInto('peers')
    .values(row)
    .onConflict((conflict) => conflict.column('server').doUpdateSet(rule))
    .execute();
  return present(row);
}

const noRule = (server: Server) => new Problem('not_found', `there is no rule for ${server}`);

export async function getPeer(db: Database, server: Server): Promise<Peer> {
  const query = db.selectFrom('peers').selectAll().where('server', '=', server);
  return present(await query.executeTakeFirstOrThrow(() => noRule(server)));
}

export function listPeers(db: Database, page: PageRequest): Promise<Page<Peer>> {
  return readPage(db.selectFrom('peers').selectAll(), 'server', page, present);
}

export async function removePeer(db: Database, server: Server): Promise<Peer> {
  const query = db.deleteFrom('peers').where('server', '=', server).returningAll();
  return present(await query.executeTakeFirstOrThrow(() => noRule(server)));
}
