import { sql } from 'kysely';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { openDatabase } from '../../src/database/index.js';
import { createLogger } from '../../src/server/index.js';
import { answerOf, managementClient, startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { freePort, newDatabase, query } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';
import { apiExamples, knownValues, peerMessages, targetOf } from './examples.js';
import { linkToDatabase } from './link.js';
import { startReplicas } from './replicas.js';

/** A silent connection is given up after 10 s, and a new one after 5 s; the rest is for a busy machine. */
const BOUND_MS = 25_000;
const IDLE_LIMIT = 'idle_in_transaction_session_timeout';
const PAGES = ['/', '/received', '/shares', '/contacts', '/account'];
const DOCUMENTS = ['/.well-known/ocm', '/ocm-provider', '/.well-known/jwks.json', '/readyz'];

async function outage(kind) {
  const link = await linkToDatabase(await newDatabase());
  const door = await startReplicas(1, { DATABASE_URL: link.url });
  const [replica] = door.replicas;
  const [peer, storage] = [await startPeer(), await startProtocolServer()];
  await replica.ok('PUT', '/users/alice', { displayName: 'Alice' });
  await replica.ok('PUT', '/pairings/files', storage.pairing({ domain: peer.server }));
  const { providerId } = await replica.ok('POST', '/shares', shareWith(`tomas@${peer.server}`));
  await door.idle();
  const secret = peer.secretOf(providerId);
  const token = (await peer.exchange(door, secret)).body.access_token;
  const invite = (await replica.ok('POST', '/invites', { user: 'alice' })).token;
  const named = (await replica.ok('POST', '/tokens', { name: 'named', scopes: ['admin'] })).token;
  const cookie = (await signedIn({ ...replica, origin: door.origin }, 'alice')).cookieFor('/');
  const calls = apiExamples(await replica.ok('GET', '/openapi.json'), knownValues({ peer, storage, providerId }));
  const get = async (path, headers = {}) => answerOf(await fetch(replica.url + path, { headers }));
  const read = () => get('/dav/', { authorization: `Bearer ${token}` });
  // Fills the pool, so that there are idle connections to lose.
  await Promise.all(Array.from({ length: 20 }, () => replica.ok('GET', '/status')));

  link[kind]();
  const began = performance.now();
  const asking = [
    ...[...DOCUMENTS, `/wayf?token=${invite}`].map((path) => [path, get(path)]),
    ['/dav/', read()],
    ...PAGES.map((path) => [path, get(path, { cookie })]),
    ...peerMessages(door, peer, { providerId, secret, token, invite }).map(([path, content]) => [
      path,
      peer.post(door.origin + path, content, replica.via),
    ]),
    // A named token has to be looked up, so that even a call whose example is not valid needs the database.
    ...calls.map((call) => [
      call.path,
      managementClient(replica.url, named).api(call.method, targetOf(call), call.body),
    ]),
    ['a new share', replica.api('POST', '/shares', shareWith(`tomas@${peer.server}`))],
    ['a list', replica.api('GET', '/shares')],
    ['a user', replica.api('PUT', '/users/bob', { displayName: 'Bob' })],
  ];
  const scrape = get('/metrics', { authorization: `Bearer ${door.env.OCM_ADMIN_TOKEN}` });
  const seen = await Promise.all(
    asking.map(async ([what, answer]) => [
      kind,
      what,
      (await answer).status,
      (await answer).headers.get('retry-after'),
    ]),
  );
  expect(seen).toEqual(asking.map(([what]) => [kind, what, 503, expect.stringMatching(/^\d+$/)]));
  expect((await scrape).text).toContain('ocm_database_up 0');
  expect(performance.now() - began).toBeLessThan(BOUND_MS);
  expect((await get('/healthz')).status).toBe(200);

  await link.mend();
  await expect.poll(async () => (await get('/readyz')).status).toBe(200);
  expect([(await peer.exchange(door, secret)).status, (await read()).status]).toEqual([200, 200]);
  await replica.ok('DELETE', `/shares/${providerId}`);
  await expect.poll(() => storage.records.has(providerId)).toBe(false);
  expect(replica.errors()).toEqual([]);
  expect((await replica.stop()).code).toBe(0);
}

/** One replica loses its way to the database while it holds the lock of a share. */
async function cutOffInTransaction() {
  const direct = await newDatabase();
  const link = await linkToDatabase(direct);
  const healthy = await startFrontDoor({ env: { DATABASE_URL: direct }, users: ['alice'] });
  // Instead of our own minute.
  await query(direct, `alter database ${new URL(direct).pathname.slice(1)} set ${IDLE_LIMIT} = '10s'`);
  const OCM_LISTEN = `127.0.0.1:${await freePort()}`;
  const lost = await startFrontDoor({ env: { ...healthy.env, DATABASE_URL: link.url, OCM_LISTEN } });
  const [peer, storage] = [await startPeer(), await startProtocolServer()];
  await healthy.ok('PUT', '/pairings/files', storage.pairing());
  const { providerId } = await healthy.ok('POST', '/shares', shareWith(`tomas@${peer.server}`));
  await healthy.idle();

  const blocker = new pg.Client(direct);
  await blocker.connect();
  onTestFinished(() => blocker.end());
  await blocker.query('begin; select from shares for update');
  const changing = lost.api('PATCH', `/shares/${providerId}`, { permissions: ['write'] });
  const waiting = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  await expect.poll(() => query(direct, waiting)).toHaveLength(1);
  link.blackHole();
  await blocker.query('rollback');

  const revoke = async () => (await healthy.api('DELETE', `/shares/${providerId}`)).body;
  await expect.poll(revoke).toMatchObject({ state: 'revoked', permissions: ['read'] });
  expect((await changing).status).toBe(503);
  link.refuse();
}

/** The limits on a statement are for requests, and not for a start that waits for another replica's migration or keys. */
async function longWait(lock) {
  const { env, stop } = await startFrontDoor();
  await stop();
  const other = new pg.Client(env.DATABASE_URL);
  await other.connect();
  onTestFinished(() => other.end());
  await other.query(`begin; lock table ${lock}`);
  const OCM_LISTEN = `127.0.0.1:${await freePort()}`;
  const [door] = await Promise.all([
    startFrontDoor({ env: { ...env, OCM_LISTEN } }),
    other.query('select pg_sleep(12); commit'),
  ]);
  expect((await door.get('/readyz')).status).toBe(200);
}

// Together, because all but the first have to wait out the same limit.
test('while the database refuses, is frozen or is black-holed, all answers are 503, and then all is well', async () => {
  const outcomes = await Promise.allSettled([
    ...['refuse', 'freeze', 'blackHole'].map(outage),
    cutOffInTransaction(),
    ...['kysely_migration', 'keys in exclusive mode'].map(longWait),
  ]);
  for (const { status, reason } of outcomes) if (status === 'rejected') throw reason;
});

test('sessions are limited from the first on, which has migrated', async () => {
  const { db } = await openDatabase({ connectionString: await newDatabase() }, createLogger('silent'), {});
  onTestFinished(() => db.destroy());
  const limits = sql`select current_setting('statement_timeout') as busy, current_setting(${IDLE_LIMIT}) as idle`;
  for (const { rows } of await Promise.all([limits.execute(db), limits.execute(db)]))
    expect(rows).toEqual([{ busy: '9s', idle: '1min' }]);
});
