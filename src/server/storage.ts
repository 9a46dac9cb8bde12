import { mkdir } from 'node:fs/promises';
import type pg from 'pg';
import { lockFolder, startEmbeddedPostgres } from '../database/index.js';
import { errorMessage, Problem } from '../ocm/index.js';
import { keptSecret } from './data-folder.js';
import type { ServiceSettings } from './settings.js';

export interface Storage {
  readonly connection: pg.PoolConfig;
  readonly secretKey: string;
}

/** The operator's database and secrets, or else our own in the data folder. What it starts, it hands to `onStop`. */
export async function openStorage(
  settings: ServiceSettings,
  onStop: (step: () => Promise<void>) => void,
): Promise<Storage> {
  const { databaseUrl, dataFolder: folder, secretKey } = settings;
  if (databaseUrl && secretKey) return { connection: { connectionString: databaseUrl }, secretKey };
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    onStop(await lockFolder(folder));
    const key = secretKey ?? keptSecret(folder, 'secret-key');
    const { connection, stop } = await startEmbeddedPostgres(folder);
    onStop(stop);
    return { connection, secretKey: key };
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(
      'unavailable',
      `cannot use the data folder ${folder}: ${errorMessage(error)}; change OCM_DATA_DIR`,
    );
  }
}
