// The product as shipped: `frontdoor serve` with its embedded database and its log, and only the rate limit off.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { freePort, newFolder, script, startServer } from './stage.mjs';
import { startStorage } from './stand-ins.mjs';

export const CLI = script('../../dist/src/cli/main.js');
const OWNERS = 10_000;

export async function serve(folder) {
  const port = await freePort();
  const origin = `http://localhost:${port}`;
  const env = { OCM_PUBLIC_URL: origin, OCM_LISTEN: `127.0.0.1:${port}`, OCM_DATA_DIR: folder, OCM_RATE_LIMIT: 'off' };
  return { port, origin, env, ...(await startServer([CLI, 'serve'], env)) };
}

export const shareFor = (peer) => ({
  owner: 'alice',
  shareWith: `tomas@${peer.server}`,
  name: 'Plans',
  resourceType: 'folder',
  resource: 'projects/plans',
  permissions: ['read'],
});

/** With the user Alice, and paired with a Protocol Server. */
export async function startFrontDoor() {
  const folder = newFolder();
  const [server, storage] = [await serve(folder), await startStorage()];
  const read = (name) => readFileSync(join(folder, name), 'utf8').trim();
  const headers = { authorization: `Bearer ${read('admin-token')}`, 'content-type': 'application/json' };

  async function api(method, path, body) {
    const response = await fetch(`${server.origin}/api/v1${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert(response.ok, text);
    return JSON.parse(text);
  }

  async function sql(text, values) {
    const client = new pg.Client({
      host: join(folder, 'postgres'),
      port: 5432,
      user: 'frontdoor',
      database: 'postgres',
    });
    await client.connect();
    return (await client.query(text, values).finally(() => client.end())).rows;
  }

  await api('PUT', '/users/alice', { displayName: 'Alice Example' });
  await api('PUT', '/pairings/files', {
    protocols: { webdav: { uri: `${storage.origin}/dav` } },
    modes: ['provisioned', 'introspected'],
    integrationApi: `${storage.origin}/ip`,
    domain: storage.server,
  });
  const postgresPid = Number.parseInt(read('postgres/postmaster.pid'), 10);
  return { ...server, postgresPid, headers, storage, api, sql };
}

/** Delivers one share to the peer, and copies its rows by SQL. The result says what the `n`th copy is. */
export async function seedShares({ api, sql }, peer, count) {
  const { providerId, state, lastError } = await api('POST', '/shares', shareFor(peer));
  assert.equal(state, 'sent', lastError);
  const prefix = peer.secrets.get(providerId).slice(0, 54);

  async function copy(table, changes) {
    const listed = "select column_name from information_schema.columns where table_name = $1 and is_identity = 'NO'";
    const columns = (await sql(listed, [table])).map(({ column_name }) => column_name);
    const values = columns.map((name) => changes[name] ?? name);
    await sql(
      `insert into ${table} (${columns}) select ${values}
       from ${table}, generate_series(0, $2 - 1) n, concat($3::text, lpad(n::text, 10, '0')) secret
       where provider_id = $1`,
      [providerId, count, prefix],
    );
  }
  const id = "overlay(overlay(md5(secret) placing '4' from 13) placing '8' from 17)::uuid";
  await copy('shares', { provider_id: id, owner: `'user' || n % ${OWNERS}`, secret_hash: 'sha256(secret::bytea)' });
  await copy('routes', { provider_id: id, entries: `replace(entries::text, provider_id::text, ${id}::text)::jsonb` });
  // Or the database would still be catching up while it is measured.
  await sql('vacuum analyze');
  await sql('checkpoint');
  return (n) => ({ secret: prefix + String(n).padStart(10, '0'), owner: `user${n % OWNERS}` });
}
