import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readSettings } from '../../src/server/index.js';
import { ADMIN_TOKEN } from '../support/front-door.js';
import { cliWith } from '../support/process.js';
import { tempFolder } from '../support/resources.js';
import { twoDoorScene } from '../support/scenes.js';

const cliOf = (door) => cliWith({ OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN });

test('groups and requests work from the command line', async () => {
  const { a, b, settle } = await twoDoorScene();
  const [alice, bob] = [cliOf(a), cliOf(b)];
  await bob.text('group', 'add', 'lab', '--members', 'bob');
  expect((await bob.json('group', 'join', 'lab', 'carol')).members).toEqual(['bob', 'carol']);
  await bob.text('request', 'collection', 'survey', '--user', 'bob', '--group', 'lab', '--owner', `alice@${a.server}`);
  await settle();
  const [{ id }] = (await alice.json('request', 'list', '--state', 'pending')).items;
  expect(await alice.text('request', 'approve', id, '--resource', 'surveys')).toMatch(/state +approved/);
  expect(await b.items('/received')).toMatchObject(Array(2).fill({ group: 'lab', collectionId: 'survey' }));
});

test('the operating commands say how things stand', async () => {
  const { a, storage, share } = await twoDoorScene();
  const { run, text, json } = cliOf(a);
  await storage.stop();
  await share('bob');
  const [status, outbox, audit, doctor, keys, token, peer] = await Promise.all([
    text('status'),
    text('outbox', 'list'),
    text('audit', '--user', 'alice'),
    run('doctor'),
    text('key', 'rotate', '--wait', '2h'),
    json('token', 'create', 'prometheus', '--scopes', 'metrics'),
    json('peer', 'allow', '*.example.org', '--no-outbound', '--max-pending', '5', '--dialect', 'legacy'),
  ]);
  expect(status).toMatch(/shares +1 pending\n.*1 waiting, 1 failing.*files FAILED/s);
  expect(outbox).toMatch(/share\.provision .*nothing is listening/);
  expect(audit).toMatch(/admin +share\.created/);
  expect([doctor.code, doctor.stdout]).toEqual([1, expect.stringMatching(/FAILED +pairing files .*\n +-> start it/)]);
  expect(keys).toMatch(/signing +EdDSA +current.*signing +EdDSA +coming/s);
  expect(token).toMatchObject({ scopes: ['metrics'], token: expect.stringMatching(/^\w{64}$/) });
  expect(peer).toMatchObject({
    server: '*.example.org',
    inbound: true,
    outbound: false,
    maxPending: 5,
    dialect: 'legacy',
  });
  const [, kid] = /signingKey +(\S+)/.exec(status);
  expect((await json('key', 'revoke', kid)).items.map((key) => key.kid)).not.toContain(kid);
});

test('each secret setting can come from a file', async () => {
  const folder = await tempFolder();
  const values = {
    DATABASE_URL: 'postgres://db.example/ocm',
    OCM_SECRET_KEY: 'k'.repeat(32),
    OCM_ADMIN_TOKEN: 'token',
  };
  const env = {};
  for (const [name, value] of Object.entries(values)) {
    env[`${name}_FILE`] = join(folder, name);
    await writeFile(join(folder, name), `${value}\r\n`);
  }
  expect(readSettings(env)).toMatchObject({
    databaseUrl: values.DATABASE_URL,
    secretKey: values.OCM_SECRET_KEY,
    adminToken: 'token',
  });
  expect(() => readSettings({ ...env, OCM_ADMIN_TOKEN: 'other' })).toThrow('keep one');
  expect(() => readSettings({ ...env, OCM_SECRET_KEY_FILE: 'the key itself' })).toThrow(
    /^OCM_SECRET_KEY_FILE must be the path of a readable file$/,
  );
});
