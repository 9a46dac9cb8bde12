import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { request } from 'node:http';
import { expect, test } from 'vitest';
import { ADMIN_TOKEN, managementClient, startFrontDoor } from '../support/front-door.js';
import { cliWith, complaintOf } from '../support/process.js';
import { newPath } from './databases.js';

const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA';
const upload = (door, text, search = '') =>
  door.api('POST', `/users/import${search}`, text, { 'content-type': 'text/csv' });
const count = async (door) => (await door.sql('select count(*)::int from users'))[0].count;

test('the command tries a file, imports it, and names the row that it refuses', async () => {
  const door = await startFrontDoor({ users: ['alice'] });
  const [cli, file] = [cliWith({ OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN }), await newPath('staff.csv')];
  await writeFile(file, "Staff\r\nID;Name\r\nalice;Alice\r\nx')--;Dvo\xf8\xe1k\r\n", 'latin1');
  expect(await cli.run('user', 'import', file, '--dry-run')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/changed nothing.* 1 created, 1 updated, 0 unchanged/),
    stderr: expect.stringContaining('row 4 has "Dvoøák"'),
  });
  expect(await door.items('/users')).toMatchObject([{ displayName: 'alice Example' }]);

  await cli.text('user', 'import', file, '--encoding', 'cp1250');
  expect(await door.items('/users')).toMatchObject([{ displayName: 'Alice' }, { id: "x')--", displayName: 'Dvořák' }]);
  expect((await door.items('/audit')).filter(({ action }) => action === 'users.imported')).toMatchObject([
    { actor: 'admin', detail: { created: 1, updated: 1 } },
  ]);

  await writeFile(file, 'id,email\nbob,bob@example.org\ncarol,carol');
  expect(complaintOf(await cli.run('user', 'import', file))).toContain('no user was imported: row 3: email: must be');
  expect(await count(door)).toBe(2);
});

test('a column that the file lacks erases nothing, and an empty cell does', async () => {
  const door = await startFrontDoor();
  const alice = { displayName: 'Alice', email: 'alice@example.org', sshKeys: [KEY] };
  await door.ok('PUT', '/users/alice', alice);
  expect((await upload(door, 'id\nalice\nimport')).body).toMatchObject({ created: 1, updated: 0, unchanged: 1 });
  expect(await door.ok('GET', '/users/import')).toMatchObject({ displayName: 'import', email: null, sshKeys: [] });
  await upload(door, 'id,name\nalice,Alice B');
  expect(await door.ok('GET', '/users/alice')).toMatchObject({ ...alice, displayName: 'Alice B' });
  await upload(door, 'id,email\nalice,');
  expect(await door.ok('GET', '/users/alice')).toMatchObject({ displayName: 'Alice B', email: null, sshKeys: [KEY] });
});

test('100,000 users are imported all or not at all', async () => {
  const door = await startFrontDoor();
  const text = `id,name,email\n${Array.from({ length: 100_000 }, (_, n) => `u${n},Üser ${n},u${n}@example.org\n`).join('')}`;
  expect((await upload(door, `${text}u0,Again,\n`)).body).toMatchObject({
    status: 400,
    faults: [{ row: 100_002, cause: 'the id "u0" is also in row 2' }],
  });
  expect(await count(door)).toBe(0);
  expect((await upload(door, text)).body).toMatchObject({ created: 100_000 });
  expect(await door.sql("select count(*)::int from users where display_name = 'Üser ' || substr(id, 2)")).toEqual([
    { count: 100_000 },
  ]);
});

test('a database that fails after the first rows keeps none of them', async () => {
  const door = await startFrontDoor();
  await door.sql(`
    create function full_disk() returns trigger language plpgsql as 'begin raise disk_full; end';
    create trigger late before insert on users for each row when (new.id = 'u4999') execute function full_disk()`);
  expect((await upload(door, `id\n${Array.from({ length: 5000 }, (_, n) => `u${n}\n`).join('')}`)).status).toBe(503);
  expect(await count(door)).toBe(0);
});

test('the route is for admins, and has a bound of its own', async () => {
  const door = await startFrontDoor();
  const { token } = await door.ok('POST', '/tokens', { name: 'portal', scopes: ['shares', 'read-only'] });
  expect((await upload(managementClient(door.url, token), 'id\na')).status).toBe(403);
  expect((await upload(door, 'id\na', '?encoding=klingon')).body.detail).toContain('encoding: must be an encoding');

  const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-length': 64 * 2 ** 20 + 1 };
  const announced = request(`${door.url}/api/v1/users/import`, { method: 'POST', headers }).on('error', () => {});
  announced.flushHeaders();
  expect((await once(announced, 'response'))[0].statusCode).toBe(413);
  announced.destroy();

  const { paths } = (await door.get('/api/v1/openapi.json')).body;
  expect(Object.keys(paths['/users/import'].post.requestBody.content)).toEqual(['text/csv']);
});
