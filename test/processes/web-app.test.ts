import { expect, test } from 'vitest';
import { startExample } from '../support/example.js';
import { writeTree } from '../support/gateway.js';
import { startCommand, startInstitution } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

test('a web app with its files works until it is revoked, also if the app is down at either time', async () => {
  const cwd = await writeTree(await tempFolder(), { 'files/projects/plans/a.txt': 'first' });
  const [a, b] = await Promise.all([startInstitution(), startInstitution()]);
  const line = `gateway --root files --ocm ${a.origin} --listen 127.0.0.1:${await freePort()}`;
  const [gateway, app] = await Promise.all([
    startCommand(line.split(' '), { cwd, ready: /pairing add .*\n/ }),
    startExample('app.mjs', a),
  ]);
  await a.cli.json(.../frontdoor (pairing add .*)/.exec(gateway.output.stderr)[1].split(' '));
  await a.cli.json(
    'pairing',
    'add',
    'app',
    '--webapp',
    `${app.origin}/open`,
    '--integration-api',
    `${app.origin}/ocm-ip`,
  );
  await a.ok('PUT', '/users/alice', { displayName: 'Alice' });
  const bob = await b.ok('PUT', '/users/bob', { displayName: 'Bob' });
  const comeBack = async () => {
    await app.start();
    await a.ok('POST', '/outbox/retry');
    await a.idle();
  };

  await app.kill();
  const { providerId, state } = await a.ok(
    'POST',
    '/shares',
    shareWith(bob.address, { protocols: ['webdav', 'webapp'] }),
  );
  expect([state, await b.items('/received')]).toEqual(['pending', []]);
  await comeBack();
  const [{ id }] = await b.items('/received');
  await b.ok('POST', `/received/${id}/accept`);
  const { url, form } = await b.cli.json('received', 'access', id, '--protocol', 'webapp');
  const open = async () =>
    (await fetch(url, { method: 'POST', body: new URLSearchParams(form), redirect: 'manual' })).status;
  const read = async () =>
    (await fetch(`${a.origin}/dav/a.txt`, { headers: { authorization: `Bearer ${form.access_token}` } })).status;
  expect([await open(), await read()]).toEqual([303, 200]);

  await app.kill();
  await a.ok('DELETE', `/shares/${providerId}`);
  expect(await read()).toBe(401);
  await expect.poll(b.stateOf(`/received/${id}`)).toBe('unshared');
  await expect
    .poll(() => a.items('/outbox'))
    .toMatchObject([{ kind: 'share.revoke', lastError: expect.stringContaining('"app"') }]);
  await comeBack();
  expect(await open()).toBe(401);
});
