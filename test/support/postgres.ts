import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { migrations } from '../../db/index.js';
import { openDatabase, startEmbeddedPostgres } from '../../src/database/index.js';
import { createVault, Keyring } from '../../src/keys/index.js';
import { createLogger } from '../../src/server/index.js';
import { query, SECRET_KEY } from './database.js';

/** One real PostgreSQL for the whole run: the embedded one, or that of TEST_DATABASE_URL. */
export default async function setup({ provide }) {
  const { url, stop } = process.env.TEST_DATABASE_URL ? { url: process.env.TEST_DATABASE_URL } : await startEmbedded();
  const template = await makeTemplate(url);
  provide('postgresUrl', url);
  provide('migratedDatabase', template);
  return stop ?? (() => query(url, `drop database ${template}`));
}

async function startEmbedded() {
  // A socket's path is short, and other processes must be able to name it.
  const folder = await mkdtemp(join(tmpdir().length < 50 ? tmpdir() : '/tmp', 'frontdoor-test-'));
  const { connection, stop } = await startEmbeddedPostgres(folder);
  const url = `postgres://${connection.user}@localhost/postgres?host=${encodeURIComponent(connection.host)}`;
  // No test pulls this server's plug, and making a database for each is slow with syncs.
  await query(url, 'alter system set fsync = off');
  await query(url, 'select pg_reload_conf()');
  return { url, stop: () => stop().then(() => rm(folder, { recursive: true })) };
}

/** Migrating and making an RSA key take most of a first start, so most tests copy both. Each has its own signing key. */
async function makeTemplate(url) {
  const name = `template_${randomBytes(8).toString('hex')}`;
  await query(url, `create database ${name}`);
  const connectionString = Object.assign(new URL(url), { pathname: `/${name}` }).href;
  const { db } = await openDatabase({ connectionString }, createLogger('silent'), migrations);
  await Keyring.open({
    db,
    vault: createVault(SECRET_KEY),
    site: { origin: '' },
    clock: () => new Date(0),
    purposes: ['cavage'],
  });
  await db.destroy();
  return name;
}
