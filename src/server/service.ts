import { createServer as createHttpServer, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import type { Migration } from 'kysely';
import type { Logger } from 'pino';
import { type Database, type HealthCheck, type LookUp, openDatabase } from '../database/index.js';
import { createVault, type Vault } from '../keys/index.js';
import { closeServer, formatListenAddress, HttpClient, listen, TRANSFER_BUFFER_BYTES } from '../net/index.js';
import type { Clock } from '../ocm/index.js';
import { createDirectory, type Directory } from '../peers/index.js';
import type { Env } from '../request/index.js';
import type { ServiceSettings } from './settings.js';
import { openStorage } from './storage.js';

/** How long work that is under way may go on after a stop. What is cut off then is taken up at the next start. */
export const GRACE_MS = 3000;

export interface RunningServer {
  /** Where this machine reaches it. */
  readonly url: string;
  stop(): Promise<void>;
}

interface Service {
  readonly settings: ServiceSettings;
  readonly log: Logger;
  readonly clock: Clock;
  readonly migrations: Record<string, Migration>;
  /** What to change if the port is taken. */
  readonly listenSetting: string;
}

export interface Parts {
  readonly db: Database;
  readonly lookUp: LookUp;
  readonly checkHealth: HealthCheck;
  readonly vault: Vault;
  readonly http: HttpClient;
  readonly directory: Directory;
}

interface Assembly {
  readonly app: Hono<Env>;
  /** Starts background work once the port is ours, and returns what stops it. */
  begin?(url: string): () => Promise<void>;
}

/** Starts a front door or a Token Server. If that fails half-way, nothing is left running. */
export async function startService(
  { settings, log, clock, migrations, listenSetting }: Service,
  assemble: (parts: Parts) => Promise<Assembly>,
): Promise<RunningServer> {
  const steps: (() => Promise<void>)[] = [];
  const onStop = (step: () => Promise<void>) => steps.push(step);
  const stop = async () => {
    for (const step of steps.splice(0).reverse())
      await step().catch((err: unknown) => log.error({ err }, 'a step of stopping failed'));
  };
  try {
    const { connection, secretKey } = await openStorage(settings, onStop, log);
    const { db, lookUp, checkHealth } = await openDatabase({ ...connection, max: settings.poolSize }, log, migrations);
    onStop(() => db.destroy());
    const http = new HttpClient(settings.client);
    onStop(() => http.close());
    const { app, begin } = await assemble({
      db,
      lookUp,
      checkHealth,
      vault: createVault(secretKey),
      http,
      directory: createDirectory(http, clock),
    });

    const server = createServer(settings, getRequestListener(app.fetch, { hostname: 'localhost' }));
    await listen(server, settings.listen, listenSetting);
    let endWork: (() => Promise<void>) | undefined;
    onStop(async () => {
      const late = setTimeout(() => http.close(), GRACE_MS);
      // The server stays up for our last calls: the other side may come back for our keys before it answers.
      await endWork?.();
      await closeServer(server, GRACE_MS);
      clearTimeout(late);
    });
    const url = localUrl(settings);
    endWork = begin?.(url);
    return { url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function createServer({ tls }: ServiceSettings, listener: RequestListener): Server {
  // Bodies have their own limits: a fixed overall time would end long uploads through the relay.
  const options = {
    requestTimeout: 0,
    highWaterMark: TRANSFER_BUFFER_BYTES,
    headersTimeout: 20_000,
    keepAliveTimeout: 65_000,
  };
  return tls ? createHttpsServer({ ...options, ...tls }, listener) : createHttpServer(options, listener);
}

function localUrl({ tls, site, listen: { host, port } }: ServiceSettings): string {
  // The certificate is for the public name.
  if (tls) return site.origin;
  return `http://${formatListenAddress({ host: { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host, port })}`;
}
