// The servers of the demo: real ones, in this process, with all their files in one temporary folder.
import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readFolderFile } from '../server/data-folder.js';
import type { Json } from './client.js';

const LOOPBACK = '127.0.0.1';

export interface Institution {
  readonly origin: string;
  readonly dataFolder: string;
  /** Calls its management API. */
  api(method: string, route: string, body?: object): Promise<Json>;
}

export interface Stage {
  readonly a: Institution;
  readonly b: Institution;
  /** It is not paired yet. */
  readonly gateway: { readonly origin: string; readonly root: string; readonly pairing?: object };
}

type Running = { stop(): Promise<void> }[];

/** Sets the stage, and clears it however `use` ends. */
export async function withStage(use: (stage: Stage) => Promise<void>): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'frontdoor-demo-'));
  const running: Running = [];
  try {
    const [portA = 0, portB = 0, portGateway = 0] = await freePorts(3);
    const a = startInstitution(join(folder, 'a'), portA, running);
    const b = startInstitution(join(folder, 'b'), portB, running);
    // If one fails, the other must be up before it can be stopped.
    await Promise.allSettled([a, b]);
    const institutions = { a: await a, b: await b };
    await use({ ...institutions, gateway: await startFiles(folder, portGateway, institutions.a, running) });
  } finally {
    await Promise.all(running.map((server) => server.stop()));
    await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** A server must know its URL before it listens. */
async function freePorts(count: number): Promise<number[]> {
  const probes = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK));
  await Promise.all(probes.map((probe) => once(probe, 'listening')));
  const ports = probes.map((probe) => (probe.address() as AddressInfo).port);
  await Promise.all(probes.map((probe) => once(probe.close(), 'close')));
  return ports;
}

async function startInstitution(dataFolder: string, port: number, running: Running): Promise<Institution> {
  const { createLogger, readSettings, startServer } = await import('../server/index.js');
  const origin = `http://localhost:${port}`;
  // None of the user's own settings: they may name a real database.
  const settings = readSettings({
    OCM_PUBLIC_URL: origin,
    OCM_LISTEN: `${LOOPBACK}:${port}`,
    OCM_DATA_DIR: dataFolder,
  });
  const server = await startServer(settings, createLogger('error', process.stderr));
  running.push(server);
  const authorization = `Bearer ${readFolderFile(dataFolder, 'admin-token')}`;
  const api: Institution['api'] = async (method, route, body) => {
    const headers = { authorization, ...(body && { 'content-type': 'application/json' }) };
    const response = await fetch(`${server.url}/api/v1${route}`, { method, headers, body: JSON.stringify(body) });
    const answer = (await response.json()) as Json;
    if (!response.ok) throw new Error(`${method} ${route} at ${origin}: ${answer.detail}`);
    return answer;
  };
  return { origin, dataFolder, api };
}

async function startFiles(folder: string, port: number, { origin: url }: Institution, running: Running) {
  const { startGateway } = await import('../gateway/index.js');
  const [origin, root] = [`http://localhost:${port}`, join(folder, 'files')];
  await mkdir(root);
  const gateway = await startGateway({
    servers: [{ url, root }],
    listen: { host: LOOPBACK, port },
    publicUrl: origin,
    dataDir: join(folder, 'gateway'),
  });
  running.push(gateway);
  return { origin, root, pairing: gateway.pairings.get(url) };
}
