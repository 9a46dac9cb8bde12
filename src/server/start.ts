import { createServer as createHttpServer, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { getRequestListener } from '@hono/node-server';
import type { Logger } from 'pino';
import { openDatabase } from '../database/index.js';
import { createVault, openKeyring } from '../keys/index.js';
import { closeServer, formatListenAddress, HttpClient, listen } from '../net/index.js';
import type { Clock } from '../ocm/index.js';
import { Outbox } from '../outbox/index.js';
import { createDirectory, type Deps } from '../peers/index.js';
import { receivedJobs } from '../received/index.js';
import { shareJobs } from '../shares/index.js';
import { createApp } from './app.js';
import { writeFolderFile } from './data-folder.js';
import type { Settings } from './settings.js';
import { openStorage } from './storage.js';
import { startSweeper } from './sweeper.js';

/** How long work that is under way may go on after a stop. What is cut off then is taken up at the next start. */
const GRACE_MS = 3000;

export interface RunningServer {
  /** Where this machine reaches it. */
  readonly url: string;
  stop(): Promise<void>;
}

/** Starts a whole front door. If that fails half-way, nothing is left running. */
export async function startServer(
  settings: Settings,
  log: Logger,
  clock: Clock = () => new Date(),
): Promise<RunningServer> {
  const steps: (() => Promise<void>)[] = [];
  const onStop = (step: () => Promise<void>) => steps.push(step);
  const stop = async () => {
    for (const step of steps.splice(0).reverse())
      await step().catch((err: unknown) => log.error({ err }, 'a step of stopping failed'));
  };
  try {
    const { site, trust } = settings;
    const { connection, secretKey, adminToken } = await openStorage(settings, onStop);
    const db = await openDatabase(connection, log);
    onStop(() => db.destroy());
    const vault = createVault(secretKey);
    const keyring = await openKeyring(db, vault, site, settings.signingAlgorithm);
    const http = new HttpClient(settings.client);
    onStop(() => http.close());
    const outbox = new Outbox(db, log);
    const deps: Deps = {
      db,
      site,
      trust,
      clock,
      vault,
      keyring,
      http,
      outbox,
      directory: createDirectory(http, clock),
    };

    const app = createApp(deps, adminToken, log);
    const server = createServer(settings, getRequestListener(app.fetch, { hostname: 'localhost' }));
    await listen(server, settings.listen, 'OCM_LISTEN');
    outbox.start({ ...shareJobs(deps), ...receivedJobs(deps) });
    onStop(startSweeper(deps, log));
    onStop(async () => {
      const late = setTimeout(() => http.close(), GRACE_MS);
      // The server stays up for our last calls: the other side may come back for our keys before it answers.
      await outbox.stop();
      await closeServer(server, GRACE_MS);
      clearTimeout(late);
    });
    const url = localUrl(settings);
    if (!settings.databaseUrl) writeFolderFile(settings.dataFolder, 'url', url);
    return { url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function createServer({ tls }: Settings, listener: RequestListener): Server {
  // Bodies have their own limits: a fixed overall time would end long uploads through the relay.
  const options = { requestTimeout: 0, headersTimeout: 20_000, keepAliveTimeout: 65_000 };
  return tls ? createHttpsServer({ ...options, ...tls }, listener) : createHttpServer(options, listener);
}

function localUrl({ tls, site, listen: { host, port } }: Settings): string {
  // The certificate is for the public name.
  if (tls) return site.origin;
  return `http://${formatListenAddress({ host: { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host, port })}`;
}
