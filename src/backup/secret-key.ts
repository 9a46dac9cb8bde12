import { claimKeyLock, readInBatches, type Session } from '../database/index.js';
import { createVault, newSecret } from '../keys/index.js';
import { Problem } from '../ocm/index.js';
import { keyFits, readStorageSettings, secretSetting, withDatabase, writeFolderFile } from '../server/index.js';
import { isSealed, listTables, quoted } from './catalog.js';

const NEW_KEY = 'OCM_NEW_SECRET_KEY';

export interface KeyChange {
  /** False if the database had the new key already. */
  readonly changed: boolean;
  readonly values: number;
  /** The data folder that holds the new key, if the old one came from there. */
  readonly keptIn: string | null;
}

const bad = (message: string) => new Problem('invalid_request', message);

/** Encrypts all that is sealed under a new key, in one transaction and while no server is connected. */
export async function changeSecretKey(env: NodeJS.ProcessEnv, signal?: AbortSignal): Promise<KeyChange> {
  const storage = readStorageSettings(env);
  const keptIn = storage.databaseUrl || storage.secretKey ? null : storage.dataFolder;
  const newKey = secretSetting(env, NEW_KEY) ?? (keptIn && newSecret());
  if (!newKey) throw bad(`${NEW_KEY} or ${NEW_KEY}_FILE is needed; make a key with "openssl rand -hex 32"`);
  if (newKey.length < 32) throw bad(`${NEW_KEY} must have 32 or more characters`);
  // Neither would come back from a file as it went in.
  if (newKey !== newKey.trim() || !/^\P{Cc}*$/u.test(newKey))
    throw bad(`${NEW_KEY} must be one line, without white space at its ends`);

  return withDatabase(storage, { create: false }, async ({ session, secretKey: oldKey }) => {
    if (!oldKey) throw bad('OCM_SECRET_KEY is needed; set it to the key that the database has now');
    if (oldKey === newKey) throw bad(`${NEW_KEY} is the same as OCM_SECRET_KEY`);
    if (!(await claimKeyLock(session)))
      throw new Problem('conflict', 'a server is using this database, and would go on with the old key; stop them all');
    if ((await listTables(session)).length === 0)
      throw new Problem('not_found', 'no server has used this database, so it has no key to change');
    const changed = await keyFits(session, oldKey);
    if (!changed && !(await keyFits(session, newKey)))
      throw bad('OCM_SECRET_KEY does not fit this database; set it to the key that the database has now');

    await session.query('set local synchronous_commit = on');
    const values = changed ? await reseal(session, oldKey, newKey, signal) : 0;
    // It takes the old key's place once the commit is known to have happened.
    if (keptIn) writeFolderFile(keptIn, 'secret-key.next', newKey);
    return { changed, values, keptIn };
  });
}

async function reseal(session: Session, oldKey: string, newKey: string, signal?: AbortSignal): Promise<number> {
  const [from, to] = [createVault(oldKey), createVault(newKey)];
  let count = 0;
  for (const { name, columns } of await listTables(session)) {
    const table = quoted(name);
    for (const column of columns.map(({ name }) => name).filter(isSealed)) {
      const again = async ([, sealed]: [string, string]) =>
        to.seal(
          await from.open(sealed).catch(() => {
            throw bad(`a value of ${name}.${column} does not open with OCM_SECRET_KEY; nothing was changed`);
          }),
        );
      // Rows are found again by their place, which only holds while nobody else writes.
      await session.query(`lock table ${table} in exclusive mode`);
      const query = `select ctid::text, ${quoted(column)} from ${table} where ${quoted(column)} is not null`;
      for await (const rows of readInBatches<[string, string]>(session, query)) {
        signal?.throwIfAborted();
        await session.query(
          `update ${table} set ${quoted(column)} = ($2::text[])[array_position($1::tid[], ctid)] where ctid = any ($1)`,
          [rows.map(([place]) => place), await Promise.all(rows.map(again))],
        );
        count += rows.length;
      }
    }
  }
  return count;
}
