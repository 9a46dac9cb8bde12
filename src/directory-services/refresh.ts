import type { KeyObject } from 'node:crypto';
import type { Logger } from 'pino';
import { hashSecret } from '../keys/index.js';
import { unwelcome } from '../net/index.js';
import { errorMessage, secondsAfter } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { readListing } from './document.js';

const REFRESH_SECONDS = 3600;
const RETRY_SECONDS = 60;
/** A copy that no replica has tried to refresh for this long is of a service that is no longer configured. */
const FORGET_SECONDS = 30 * 86_400;

export interface DirectoryService {
  readonly id: string;
  readonly url: string;
  readonly keys: readonly KeyObject[];
  /** Its servers count as allowed. */
  readonly allows: boolean;
}

/** The id covers the keys, so that a copy which was taken under other keys, or none, does not count. */
export function directoryService(url: string, keys: readonly KeyObject[], allows: boolean): DirectoryService {
  const identity = [url, ...keys.map((key) => key.export({ type: 'spki', format: 'pem' }))].join('\n');
  return { id: hashSecret(identity).toString('hex'), url, keys, allows };
}

/** Returns a sweep that fetches each service when it is due. One replica does it for all. */
export function createDirectorySweep(services: readonly DirectoryService[], log: Logger) {
  return async (deps: Deps): Promise<void> => {
    await Promise.all(
      services.map(async (service) => {
        if (!(await claimRefresh(deps, service))) return;
        await refresh(deps, service).catch((error: unknown) => {
          const { origin, pathname } = new URL(service.url);
          const line = { directoryService: origin + pathname, error: errorMessage(error) };
          log.warn(line, 'cannot refresh a Directory Service; its last good copy stays');
        });
      }),
    );
  };
}

/** Books the next try at once, which also covers a process that dies during this one. */
async function claimRefresh({ db, clock }: Deps, { id }: DirectoryService): Promise<boolean> {
  const now = clock();
  const known = await db.selectFrom('directory_services').select('refresh_at').where('id', '=', id).executeTakeFirst();
  if (known && known.refresh_at > now) return false;
  const refresh_at = secondsAfter(now, RETRY_SECONDS);
  const claimed = await db
    .insertInto('directory_services')
    .values({ id, refresh_at })
    .onConflict((conflict) =>
      conflict.column('id').doUpdateSet({ refresh_at }).where('directory_services.refresh_at', '<=', now),
    )
    .returning('id')
    .executeTakeFirst();
  return claimed !== undefined;
}

async function refresh({ db, http, clock }: Deps, { id, url, keys }: DirectoryService): Promise<void> {
  const headers = { accept: 'application/jose+json, application/json, */*;q=0.1' };
  const answer = await http.request({ method: 'GET', url: new URL(url), headers, trusted: true });
  if (answer.status !== 200) throw unwelcome(answer);
  const { federation, servers, memberships } = await readListing(answer.body, keys);
  const rows = [...servers].map(([server, name]) => ({
    service_id: id,
    server,
    name,
    federation: memberships?.get(server),
  }));
  const now = clock();
  await db.transaction().execute(async (tx) => {
    const fields = { federation, refresh_at: secondsAfter(now, REFRESH_SECONDS) };
    await tx.updateTable('directory_services').set(fields).where('id', '=', id).execute();
    await tx.deleteFrom('directory_servers').where('service_id', '=', id).execute();
    if (rows.length > 0) await tx.insertInto('directory_servers').values(rows).execute();
  });
  await db.deleteFrom('directory_services').where('refresh_at', '<', secondsAfter(now, -FORGET_SECONDS)).execute();
}
