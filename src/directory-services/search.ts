import { sql } from 'kysely';
import type { Database } from '../database/index.js';
import type { Server } from '../ocm/index.js';
import { ruleCovers } from '../peers/index.js';
import type { DirectoryService } from './refresh.js';

const MAX_WORDS = 8;

export interface ListedServer {
  readonly server: Server;
  readonly name: string;
  /** The federations that list it. */
  readonly federations: string;
}

/** Lower case without accents, so that "zurich" finds "Zürich" whatever the database's locale. */
const fold = (text: string) => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();

/** The servers of all services that match every word, by name. Denied ones are left out. */
export async function searchServers(
  db: Database,
  services: readonly DirectoryService[],
  search: string,
): Promise<ListedServer[]> {
  if (services.length === 0) return [];
  const { rows } = await sql<ListedServer>`
    select server, min(name) as name,
      coalesce(string_agg(distinct nullif(coalesce(member.federation, service.federation), ''), ', '), '') as federations
    from directory_servers member join directory_services service on id = service_id,
      regexp_replace(server, '(:\\d+)?(/.*)?$', '') listed_host
    where id = any (${services.map(({ id }) => id)})
      and not exists (select from peers where trust = 'deny' and ${sql.raw(ruleCovers('(listed_host collate "default")'))})
    group by server
  `.execute(db);
  const words = fold(search).trim().split(/\s+/, MAX_WORDS);
  return rows
    .map((row) => ({ row, text: fold(`${row.name} ${row.server} ${row.federations}`) }))
    .filter(({ text }) => words.every((word) => text.includes(word)))
    .sort((a, b) => (a.text < b.text ? -1 : 1))
    .map(({ row }) => row);
}
