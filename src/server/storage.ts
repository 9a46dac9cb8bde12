import { mkdir } from 'node:fs/promises';
import type pg from 'pg';
import { lockFolder, startEmbeddedPostgres } from '../database/index.js';
import { errorMessage, Problem } from '../ocm/index.js';
import { keptSecret } from './data-folder.js';
import type { Settings } from './settings.js';

export interface Storage {
  readonly connection: pg.PoolConfig;
  readonly secretKey: string;
  readonly adminToken: string;
}

/** The operator's database and secrets, or else our own in the data folder. What it starts, it hands to `onStop`. */
export async function openStorage(settings: Settings, onStop: (step: () => Promise<void>) => void): Promise<Storage> {
  const { databaseUrl, dataFolder: folder, secretKey, adminToken } = settings;
  if (databaseUrl && secretKey && adminToken)
    return { connection: { connectionString: databaseUrl }, secretKey, adminToken };
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    onStop(await lockFolder(folder));
    const secrets = {
      secretKey: secretKey ?? keptSecret(folder, 'secret-key'),
      adminToken: adminToken ?? keptSecret(folder, 'admin-token'),
    };
    const { connection, stop } = await startEmbeddedPostgres(folder);
    onStop(stop);
    return { connection, ...secrets };
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(
      'unavailable',
      `cannot use the data folder ${folder}: ${errorMessage(error)}; change OCM_DATA_DIR`,
    );
  }
}
