import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { changeSecretKey } from '../../src/backup/index.js';
import { createVault } from '../../src/keys/index.js';
import { startFrontDoor } from '../support/front-door.js';
import { SECRET } from '../support/peer.js';
import { newDatabase } from '../support/resources.js';
import { receivingScene, sendingScene } from '../support/scenes.js';
import { contentsOf } from './databases.js';

const NEW_KEY = 'the new secret key, which is long enough';
const change = (env, more = {}) => changeSecretKey({ ...env, OCM_NEW_SECRET_KEY: NEW_KEY, ...more });

test('after a change all works under the new key, in any table, and nothing under the old', async () => {
  const { door, peer, share } = await sendingScene();
  const { secret } = await share();
  await peer.share(door);
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  const access = await door.ok('POST', `/received/${id}/access`);
  await door.idle();
  await expect(change(door.env)).rejects.toThrow('a server is using this database');
  await door.stop();
  const [oldVault, newVault] = [createVault(door.env.OCM_SECRET_KEY), createVault(NEW_KEY)];
  const numbers = Array.from({ length: 600 }, (_, n) => String(n));
  await door.sql('create table later (n serial, a_sealed text, b_sealed text)');
  await door.sql('insert into later (a_sealed, b_sealed) select s, s from unnest($1::text[]) s', [
    await Promise.all(numbers.map(oldVault.seal)),
  ]);

  // Two keys, a share's secret, and a received share's secret and token.
  expect(await change(door.env)).toEqual({ changed: true, values: 1205, keptIn: null });
  expect(await change(door.env)).toEqual({ changed: false, values: 0, keptIn: null });
  const rows = await door.sql('select * from later order by n');
  for (const column of ['a_sealed', 'b_sealed'])
    expect(await Promise.all(rows.map((row) => newVault.open(row[column])))).toEqual(numbers);

  await expect(startFrontDoor({ env: door.env })).rejects.toThrow('OCM_SECRET_KEY does not fit this database');
  const again = await startFrontDoor({ env: { ...door.env, OCM_SECRET_KEY: NEW_KEY } });
  expect((await peer.exchange(again, secret)).status).toBe(200);
  expect(await again.ok('POST', `/received/${id}/access`)).toEqual(access);
  await again.ok('POST', `/received/${id}/access`, { renew: true });
  expect(peer.bodies('/ocm/token').at(-1).code).toBe(SECRET);
});

test('a change that cannot be finished changes nothing', async () => {
  const door = await startFrontDoor();
  await door.stop();
  await door.sql("create table zzz as select 'garbage' as secret_sealed");
  const before = await contentsOf(door.env);
  for (const [more, words] of [
    [{}, 'a value of zzz.secret_sealed does not open'],
    [{ OCM_NEW_SECRET_KEY: '' }, 'OCM_NEW_SECRET_KEY_FILE is needed'],
    [{ OCM_NEW_SECRET_KEY: 'short' }, '32 or more characters'],
    [{ OCM_NEW_SECRET_KEY: `${NEW_KEY}\n` }, 'must be one line'],
    [{ OCM_NEW_SECRET_KEY: door.env.OCM_SECRET_KEY }, 'is the same as'],
    [{ OCM_SECRET_KEY: '' }, 'OCM_SECRET_KEY is needed'],
    [{ OCM_SECRET_KEY: NEW_KEY.toUpperCase() }, 'OCM_SECRET_KEY does not fit'],
    [{ DATABASE_URL: await newDatabase() }, 'no server has used this database'],
  ]) {
    await expect(change(door.env, more)).rejects.toThrow(words);
  }
  expect(await contentsOf(door.env)).toEqual(before);
});

test('a server that was cut off during the change writes nothing under the old key', async () => {
  const DATABASE_URL = await newDatabase();
  const line = await startLine(DATABASE_URL);
  const { door, peer } = await receivingScene({ env: { DATABASE_URL: line.url } });
  line.cut();
  expect(await change(door.env, { DATABASE_URL })).toMatchObject({ changed: true });
  line.mend();
  expect((await peer.share(door)).status).toBe(503);
  expect((await door.api('GET', '/users')).body.detail).toContain('does not fit this database any more');
  expect((await door.get('/readyz')).status).toBe(503);
  expect(await door.sql('select from received')).toEqual([]);
});

/** A way to a database that can be cut. */
async function startLine(url) {
  const { host, port } = new pg.Client(url);
  const sockets = [];
  let whole = true;
  const server = createServer((near) => {
    if (!whole) return near.destroy();
    const far = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    sockets.push(near, far);
    return pipeline(near, far, near, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => {
    whole = false;
    for (const socket of sockets) socket.destroy();
  };
  const mend = () => {
    whole = true;
  };
  onTestFinished(() => {
    cut();
    server.close();
  });
  return {
    url: Object.assign(new URL(url), { host: `127.0.0.1:${server.address().port}`, search: '' }).href,
    cut,
    mend,
  };
}
