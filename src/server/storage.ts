import { mkdir } from 'node:fs/promises';
import type pg from 'pg';
import type { Logger } from 'pino';
import {
  awaitKeyLock,
  type ConnectionConfig,
  hasEmbeddedPostgres,
  joinEmbeddedPostgres,
  nextTransaction,
  type Session,
  startEmbeddedPostgres,
  withSession,
} from '../database/index.js';
import { lockFolder } from '../net/index.js';
import { errorMessage, Problem } from '../ocm/index.js';
import {
  dataFolder,
  keptSecret,
  readFolderFile,
  removeFolderFile,
  secretSetting,
  writeFolderFile,
} from './data-folder.js';
import { keyFits, keyGuard } from './key-guard.js';
import { repeatEvery } from './sweeper.js';
import { type Environment, readDatabaseUrl } from './variables.js';

const WATCH_MS = 1000;

export interface StorageSettings {
  readonly databaseUrl?: string;
  readonly dataFolder: string;
  readonly secretKey?: string;
}

export interface Storage {
  readonly connection: ConnectionConfig;
  readonly secretKey: string;
}

type OnStop = (step: () => Promise<void>) => void;

/** For commands that work on the database itself, and need no other setting of a server. */
export function readStorageSettings(env: Environment): StorageSettings {
  return {
    databaseUrl: readDatabaseUrl(secretSetting(env, 'DATABASE_URL')),
    dataFolder: dataFolder(env),
    secretKey: secretSetting(env, 'OCM_SECRET_KEY'),
  };
}

/** The operator's database and secrets, or else our own in the data folder. What it starts, it hands to `onStop`. */
export async function openStorage(settings: StorageSettings, onStop: OnStop, log: Logger): Promise<Storage> {
  const { databaseUrl, dataFolder: folder, secretKey } = settings;
  const bound = (connection: pg.PoolConfig, key: string) => ({
    connection: { ...connection, guard: keyGuard(key) },
    secretKey: key,
  });
  if (databaseUrl && secretKey) return bound({ connectionString: databaseUrl }, secretKey);
  return inFolder(folder, async () => {
    const { connection, revive } = await startInFolder(folder, onStop);
    onStop(
      repeatEvery(WATCH_MS, () =>
        revive().then(
          (hadDied) => hadDied && log.warn('the embedded database had died, and was started again'),
          (err: unknown) => log.warn({ err }, 'the embedded database has died, and does not start yet'),
        ),
      ),
    );
    return bound(connection, secretKey ?? keptSecret(folder, 'secret-key'));
  });
}

export interface Access {
  readonly session: Session;
  /** From the settings or the data folder. None is generated. */
  readonly secretKey: string | undefined;
}

/** Reaches the database whether or not a server runs on it. An embedded one is made only with `create`. */
export async function withDatabase<T>(
  { databaseUrl, dataFolder: folder, secretKey }: StorageSettings,
  { create }: { create: boolean },
  work: (access: Access) => Promise<T>,
): Promise<T> {
  if (databaseUrl) return withSession({ connectionString: databaseUrl }, (session) => work({ session, secretKey }));
  if (!create && !hasEmbeddedPostgres(folder))
    throw new Problem('not_found', `there is no database in ${folder}; set OCM_DATA_DIR or DATABASE_URL`);
  const steps: (() => Promise<void>)[] = [];
  try {
    const connection = await inFolder(folder, () => startOrJoin(folder, (step) => steps.unshift(step)));
    return await withSession(connection, async (session) => {
      const result = await work({ session, secretKey: secretKey ?? readFolderFile(folder, 'secret-key') });
      await nextTransaction(session);
      await settleSecretKey(folder, session);
      return result;
    });
  } finally {
    for (const step of steps) await step();
  }
}

async function startOrJoin(folder: string, onStop: OnStop): Promise<pg.PoolConfig> {
  try {
    return (await startInFolder(folder, onStop)).connection;
  } catch (error) {
    const running = error instanceof Problem && error.code === 'conflict' && (await joinEmbeddedPostgres(folder));
    if (!running) throw error;
    onStop(running.stop);
    return running.connection;
  }
}

async function startInFolder(folder: string, onStop: OnStop) {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  onStop(await lockFolder(folder));
  const { connection, revive, stop } = await startEmbeddedPostgres(folder);
  onStop(stop);
  if (readFolderFile(folder, 'secret-key.next'))
    await withSession(connection, (session) => settleSecretKey(folder, session));
  return { connection, revive };
}

/**
 * A change of the folder's key writes the next one down before it commits. Wherever it was cut off, the database
 * shows which of the two holds. The old one is kept for the backups that were made under it.
 */
async function settleSecretKey(folder: string, session: Session): Promise<void> {
  if (!readFolderFile(folder, 'secret-key.next')) return;
  await awaitKeyLock(session);
  const current = readFolderFile(folder, 'secret-key');
  const next = readFolderFile(folder, 'secret-key.next');
  if (!next) return;
  if (!current || !(await keyFits(session, current))) {
    if (!(await keyFits(session, next))) return;
    if (current) writeFolderFile(folder, `secret-key.until-${new Date().toISOString().replace(/[-:]/g, '')}`, current);
    writeFolderFile(folder, 'secret-key', next);
  }
  removeFolderFile(folder, 'secret-key.next');
}

async function inFolder<T>(folder: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Problem) throw error;
    throw new Problem(
      'unavailable',
      `cannot use the data folder ${folder}: ${errorMessage(error)}; choose another with OCM_DATA_DIR, or for a Token Server --data-dir`,
    );
  }
}
