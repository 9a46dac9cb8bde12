import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, inject, onTestFinished } from 'vitest';
import { startGateway } from '../../src/gateway/index.js';
import { createLogger, readSettings, startServer } from '../../src/server/index.js';
import { frontDoorEnvironment, managementClient } from '../support/front-door.js';
import { writeTree } from '../support/gateway.js';
import { freePort, movableClock, query } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

/**
 * One front door with the real gateway for all the tests of a file. Its users are alice and bob, who has no e-mail
 * address. Tests keep apart by having peers of their own.
 */
export function sharedScene() {
  const clock = movableClock();
  const database = `test_${randomBytes(8).toString('hex')}`;
  const logs = [];
  const cleanUps = [];
  const door = {};
  let folder = '';

  beforeAll(async () => {
    const postgres = inject('postgresUrl');
    await query(postgres, `create database ${database}`);
    cleanUps.unshift(() => query(postgres, `drop database ${database} with (force)`));
    const DATABASE_URL = Object.assign(new URL(postgres), { pathname: `/${database}` }).href;
    const settings = readSettings(await frontDoorEnvironment({ DATABASE_URL }));
    const log = createLogger('error', { write: (line) => logs.push(JSON.parse(line)) });
    const { stop, url } = await startServer(settings, log, clock);
    cleanUps.unshift(stop);
    const sql = (text) => query(DATABASE_URL, text);
    Object.assign(door, settings.site, managementClient(url), {
      url,
      sql,
      idle: () => expect.poll(() => sql('select kind, last_error from outbox')).toEqual([]),
      retryNow: () => sql('update outbox set run_at = now() where not leased'),
    });
    await door.ok('PUT', '/users/alice', { displayName: 'Alice', email: 'alice@example.org' });
    await door.ok('PUT', '/users/bob', { displayName: 'Bob' });

    folder = await writeTree(await mkdtemp(join(tmpdir(), 'frontdoor-test-')), { 'files/': '' });
    cleanUps.push(() => rm(folder, { recursive: true, force: true, maxRetries: 5 }));
    const port = await freePort();
    const gateway = await startGateway({
      servers: [{ url: door.origin, root: join(folder, 'files') }],
      listen: { host: '127.0.0.1', port },
      publicUrl: `http://localhost:${port}`,
      dataDir: join(folder, 'gateway'),
      log,
      clock,
    });
    cleanUps.unshift(gateway.stop);
    await door.ok('PUT', '/pairings/gateway', { ...gateway.pairings.get(door.origin), tokenTtl: 60 });
  });
  afterEach(async () => {
    await door.sql('delete from outbox');
    expect(logs.splice(0)).toEqual([]);
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });

  /** Puts bytes, or a folder of bytes by name, on the gateway's disk. Gives the fields that share it. */
  const store = async (name, content) => {
    const resource = `${randomUUID()}/${name}`;
    const isFile = Buffer.isBuffer(content);
    const inside = isFile ? [] : Object.entries(content).map(([child, bytes]) => [`${resource}/${child}`, bytes]);
    await writeTree(join(folder, 'files'), isFile ? { [resource]: content } : Object.fromEntries(inside));
    return { name, resource, resourceType: isFile ? 'file' : 'folder' };
  };
  /** Alice shares new content, and the peer has it. */
  const send = async (address, name, content, fields = {}) => {
    const sent = await door.ok('POST', '/shares', shareWith(address, { ...(await store(name, content)), ...fields }));
    expect(sent.state, sent.lastError).toBe('sent');
    return { ...sent, path: `/shares/${sent.providerId}`, onDisk: join(folder, 'files', sent.resource) };
  };
  /** The share that reached alice last. */
  const newest = async () => {
    const [share] = await door.items('/received?user=alice');
    return { ...share, path: `/received/${share.id}` };
  };
  /** Reads a received share as any WebDAV client would. */
  const download = async ({ path }, name = '') => {
    const { url, authorization } = await door.ok('POST', `${path}/access`);
    const target = name === '' ? url : `${url.replace(/\/$/, '')}/${encodeURIComponent(name)}`;
    const response = await fetch(target, { headers: { authorization } });
    expect(response.status, target).toBe(200);
    return Buffer.from(await response.arrayBuffer());
  };
  const markUnsigned = ({ server }, more = {}) =>
    door.ok('PUT', `/peers/${encodeURIComponent(server)}`, { unsigned: true, ...more });
  /** A stand-in's user accepts an invite from alice. */
  const befriend = async (product) => {
    const { token } = await door.ok('POST', '/invites', { user: 'alice' });
    await product.acceptInvite({ token, server: door.server });
  };
  return { clock, door, store, send, newest, download, markUnsigned, befriend };
}

/** Puts a bare server on loopback until the test ends, and gives its port. */
export async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  return server.address().port;
}
