import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import { type Logger, pino } from 'pino';
import { closeServer, Limits, type ListenAddress, listen, lockFolder, type Network } from '../net/index.js';
import { type Clock, errorMessage, normalizePath } from '../ocm/index.js';
import {
  createProtocolServer,
  type Mode,
  type ProtocolServer,
  Refusal,
  type ShareId,
} from '../protocol-server/index.js';
import { createAccess } from './access.js';
import { makePrivateFolder } from './files/durable.js';
import { requireRoots } from './files/roots.js';
import { clearUnfinished } from './files/scratch.js';
import { FolderTags } from './files/tags.js';
import { DAV_PATH } from './resource.js';
import type { SftpServer } from './sftp/server.js';
import { idOf, recordFor, type Storage } from './shared.js';
import { openDataFolder, recordsIn } from './state/data-folder.js';
import { LockTable } from './state/locks.js';
import { PathMutex } from './state/path-mutex.js';
import { PropertyStore } from './state/properties.js';
import { Transfers } from './transfers.js';

const GRACE_MS = 3000;
const IDLE_MS = 300_000;
const EXPIRY_CHECK_MS = 500;

export interface GatewayOptions {
  /** A `root` may hold `{owner}`. Without `modes`, a single server has all, and one of several is not introspected. */
  readonly servers: readonly { readonly url: string; readonly root: string; readonly modes?: readonly Mode[] }[];
  readonly listen: ListenAddress;
  /** Where to serve `ssh` shares, if at all. */
  readonly sftp?: ListenAddress;
  readonly publicUrl: string;
  readonly dataDir: string;
  /** Whose `X-Forwarded-For` is believed, when failed credentials are counted. */
  readonly trustedProxies?: readonly Network[];
  readonly log?: Logger;
  readonly clock?: Clock;
}

/** A body for the front door's `PUT /pairings/{name}`. */
export interface GatewayPairing {
  readonly protocols: { readonly webdav: { readonly uri: string }; readonly ssh?: { readonly uri: string } };
  readonly modes: readonly Mode[];
  readonly integrationApi?: string;
  readonly domain?: string;
  readonly jwksUri?: string;
}

export interface RunningGateway {
  /** By the origin of each OCM server. */
  readonly pairings: ReadonlyMap<string, GatewayPairing>;
  /** Of the SSH host key. */
  readonly fingerprint?: string;
  stop(): Promise<void>;
}

export async function startGateway(options: GatewayOptions): Promise<RunningGateway> {
  const usualModes: Mode[] = ['provisioned', 'self-contained'];
  if (options.servers.length === 1) usualModes.push('introspected');
  const servers = options.servers.map(({ url, root, modes = usualModes }) => ({ url, root: resolve(root), modes }));
  await requireRoots(servers.map(({ root }) => root));

  await makePrivateFolder(resolve(options.dataDir));
  const unlock = await lockFolder(resolve(options.dataDir));
  try {
    const gateway = await serve(options, servers);
    return { ...gateway, stop: () => gateway.stop().finally(unlock) };
  } catch (error) {
    await unlock();
    throw error;
  }
}

async function serve(
  options: GatewayOptions,
  servers: readonly Required<GatewayOptions['servers'][number]>[],
): Promise<RunningGateway> {
  const { log = pino({ enabled: false }), clock = () => new Date(), publicUrl } = options;
  const data = await openDataFolder(options.dataDir);
  await clearUnfinished(data.uploads, (err) => log.warn({ err }, 'an unfinished upload or copy could not be removed'));
  const books = {
    staging: data.uploads,
    properties: new PropertyStore(data.properties),
    locks: await LockTable.open(data.locks),
    mutex: new PathMutex(),
    tags: new FolderTags(clock),
  };
  const transfers = new Transfers();
  const limits = new Limits({ enabled: true, trustedProxies: options.trustedProxies ?? [] }, clock);
  let sftp: SftpServer | undefined;
  const protocols = options.sftp ? ['webdav', 'ssh'] : ['webdav'];
  const sshAddress = options.sftp && `${new URL(publicUrl).hostname}:${options.sftp.port}`;
  const records = recordsIn(data.records);
  const ocm: ProtocolServer = createProtocolServer({
    publicUrl,
    clock,
    ocmServers: servers,
    signingKey: data.signingKey,
    store: {
      ...records,
      async set(key, given) {
        const share = await recordFor(storage, protocols, given, (await records.get(key)) ?? undefined);
        await records.set(key, share);
        // Not sooner: a request that began meanwhile would keep the old rights.
        transfers.review(idOf(share), share);
        sftp?.review(idOf(share), share);
        log.info(named(share), 'provisioned');
      },
    },
    onError: (error) => log.warn({ reason: errorMessage(error) }, 'a request could not be judged'),
    // The SSH user name picks the share, which an OCM server other than a front door has to be told.
    onProvision: ({ providerId, protocol: { ssh } }) =>
      ssh && sshAddress && ssh.resource === undefined
        ? { protocol: { ssh: { uri: `${providerId}@${sshAddress}/` } } }
        : {},
    async onRevoke(share) {
      transfers.review(idOf(share));
      sftp?.review(idOf(share));
      await books.locks.release(({ holder }) => holder === idOf(share));
      log.info(named(share), 'revoked');
    },
  });
  const roots = new Map(servers.map(({ url, root }) => [new URL(url).origin, root]));
  const storage: Storage = { roots, dataFolder: data.path };

  const access = createAccess({ ocm, storage, books, transfers, limits, log });
  const backChannel = getRequestListener(
    async (request) => (await ocm.handle(request)) ?? new Refusal(404, `WebDAV is at ${DAV_PATH}/`).toResponse(),
    { hostname: 'localhost', overrideGlobalObjects: false },
  );
  const working = new Set<Promise<void>>();
  // No limit on a whole request, which would end long uploads: only on silence.
  const server = createServer({ requestTimeout: 0, headersTimeout: 20_000, keepAliveTimeout: 65_000 }, (req, res) => {
    const isDav = normalizePath(`${req.url?.split('?')[0]}/`).startsWith(`${DAV_PATH}/`);
    const work: Promise<void> = (isDav ? access : backChannel)(req, res)
      .catch((err: unknown) => log.error({ err }, 'a request failed'))
      .finally(() => working.delete(work));
    working.add(work);
  }).setTimeout(IDLE_MS);

  const expiry = setInterval(() => transfers.cutExpired(clock()), EXPIRY_CHECK_MS);

  const stop = async () => {
    clearInterval(expiry);
    await Promise.all([closeServer(server, GRACE_MS), sftp?.stop()]);
    books.tags.close();
    await ocm.close();
    // Uploads that were cut off remove their drafts.
    await Promise.race([Promise.all(working), setTimeout(GRACE_MS, undefined, { ref: false })]);
  };
  try {
    if (options.sftp) {
      const { startSftp } = await import('./sftp/server.js');
      sftp = await startSftp(options.sftp, { ocm, storage, books, limits, clock, log, hostKey: data.hostKey });
    }
    await listen(server, options.listen, '--listen');
  } catch (error) {
    await stop();
    throw error;
  }

  const { integrationApi, domain, jwksUri } = ocm.pairing;
  const pairingFor = (modes: readonly Mode[]): GatewayPairing => ({
    protocols: {
      webdav: { uri: new URL(DAV_PATH, publicUrl).href },
      // A key can be checked only against a record.
      ...(sshAddress && modes.includes('provisioned') && { ssh: { uri: sshAddress } }),
    },
    modes,
    ...(modes.includes('provisioned') && { integrationApi }),
    ...(modes.includes('introspected') && { domain, jwksUri }),
  });
  return {
    pairings: new Map(servers.map(({ url, modes }) => [new URL(url).origin, pairingFor(modes)])),
    fingerprint: sftp?.fingerprint,
    stop,
  };
}

const named = ({ ocmServer, providerId }: ShareId) => ({ ocmServer, providerId });
