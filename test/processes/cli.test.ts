import { expect, test } from 'vitest';
import { ADMIN_TOKEN, startFrontDoor } from '../support/front-door.js';
import { cliWith, complaintOf } from '../support/process.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { receivingScene } from '../support/scenes.js';

const cliOf = (door) => cliWith({ OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN });
const rowsOf = (table) =>
  table
    .trimEnd()
    .split('\n')
    .map((line) => line.split(/ {2,}/));
const fieldsOf = (text) => Object.fromEntries(rowsOf(text));
const pair = (cli, { origin }) =>
  cli.json('pairing', 'add', 'files', '--webdav', `${origin}/dav`, '--integration-api', `${origin}/ip`, '--no-relay');

test('from invite to revocation, by the CLI alone', async () => {
  const [doorA, doorB, storage] = [await startFrontDoor(), await startFrontDoor(), await startProtocolServer()];
  const [a, b] = [cliOf(doorA), cliOf(doorB)];
  const [alice, bob] = [`alice@${doorA.server}`, `bob@${doorB.server}`];
  await a.text('user', 'add', 'alice', '--name', 'Alice Example', '--email', 'alice@example.org');
  expect(fieldsOf(await b.text('user', 'add', 'bob'))).toMatchObject({ address: bob, displayName: 'bob' });
  await pair(a, storage);

  const { inviteString } = fieldsOf(await a.text('invite', 'create', 'alice', '--expires', '7d'));
  await b.text('invite', 'accept', 'bob', inviteString);
  expect(rowsOf(await b.text('contact', 'list', '--user', 'bob'))).toEqual([
    ['USER', 'ADDRESS', 'NAME', 'EMAIL'],
    ['bob', alice, 'Alice Example', 'alice@example.org'],
  ]);
  expect((await a.json('invite', 'list')).items).toMatchObject([{ state: 'accepted', acceptedBy: bob }]);

  const complaints = [
    ['share create plans --owner alice --with bob', ': --with: must be'],
    [`share create plans --owner alice --with lab@${doorB.server}`, 'here"; for a group, add --group'],
    ['pairing add second --webdav http://localhost:1/dav', ': --integration-api: is needed'],
    ['pairing add second --webdav nowhere --token-ttl 999999999', /: --webdav: .*; --token-ttl: /],
    ['user update alice --ssh-key key.pub', /: --ssh-key: must be .*"\$\(cat FILE\)"/],
    ['user update nobody --name Nobody', 'there is no user "nobody"'],
  ];
  await Promise.all(
    complaints.map(async ([line, words]) => expect(complaintOf(await a.run(...line.split(' ')))).toMatch(words)),
  );

  const create = `share create projects/plans --owner alice --with ${bob} --permissions read,write --expires 2999-01-31`;
  const once = [...create.split(' '), '--idempotency-key', 'once'];
  const share = await a.json(...once);
  expect(share).toMatchObject({ name: 'plans', state: 'sent', expiresAt: '2999-01-31T23:59:59.000Z' });
  const { providerId } = share;
  expect(await a.json(...once)).toMatchObject({ providerId });

  const [, [id, ...row]] = rowsOf(await b.text('received', 'list', '--user', 'bob', '--state', 'pending'));
  expect(row).toEqual(['bob', alice, 'plans', 'webdav', 'read,write', 'pending', 'yes']);
  await b.text('received', 'accept', id);
  const { url, authorization } = await b.json('received', 'access', id, '--renew');
  expect(await (await fetch(url, { headers: { authorization } })).json()).toMatchObject({ resource: 'projects/plans' });

  await a.text('share', 'update', providerId, '--permissions', 'read', '--expires', 'never');
  await Promise.all([doorA.idle(), doorB.idle()]);
  expect(await a.json('share', 'show', providerId)).toMatchObject({ state: 'accepted', expiresAt: null });
  expect(await b.json('received', 'show', id)).toMatchObject({ permissions: ['read'] });

  expect(fieldsOf(await a.text('share', 'revoke', providerId)).state).toBe('revoked');
  await doorA.idle();
  expect(rowsOf(await a.text('share', 'list', '--owner', 'alice'))[1]).toEqual([
    providerId,
    'alice',
    bob,
    'plans',
    'read',
    'revoked',
  ]);
  expect(complaintOf(await b.run('received', 'access', id))).toMatch(/unshared.*\(request [\w-]+\)$/);
  await b.text('contact', 'remove', 'bob', alice);
  expect(await b.text('contact', 'list')).toContain('No contacts');

  expect(await a.json('user', 'update', 'alice', '--name', 'Alice E.')).toMatchObject({
    displayName: 'Alice E.',
    email: 'alice@example.org',
  });
  expect((await a.run('user', 'add', 'alice')).stderr).toContain(
    'dropped the name "Alice E.", the e-mail address alice@example.org.',
  );
  expect(await a.run('user', 'add', 'alice')).toMatchObject({ code: 0, stderr: '' });
});

test('a pairing is checked, and like a user is only removed by force while a share needs it', async () => {
  const { door, peer } = await receivingScene();
  const [cli, storage] = [cliOf(door), await startProtocolServer()];
  expect(await pair(cli, storage)).toMatchObject({ modes: ['provisioned'], protocols: { webdav: { relay: false } } });
  expect(fieldsOf(await cli.text('pairing', 'show', 'files')).integrationApi).toBe(`${storage.origin}/ip`);
  expect((await cli.json('pairing', 'list')).items).toMatchObject([{ name: 'files' }]);
  expect(await cli.text('pairing', 'check', 'files')).toMatch(/^ok .* is alive\n$/);
  await cli.text('share', 'create', 'plans', '--owner', 'alice', '--with', `tomas@${peer.server}`);
  await door.ok('PUT', '/pairings/other', {
    protocols: { webdav: { uri: `${storage.origin}/dav` } },
    modes: ['self-contained'],
  });
  expect(
    complaintOf(await cli.run('share', 'create', 'plans', '--owner', 'alice', '--with', `tomas@${peer.server}`)),
  ).toContain('name one with --pairing');

  await storage.stop();
  expect(await cli.run('pairing', 'check', 'files')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^FAILED .*nothing is listening/),
  });
  expect(complaintOf(await cli.run('pairing', 'remove', 'files'))).toContain('with --force');
  expect(complaintOf(await cli.run('user', 'remove', 'alice', '--json'))).toContain('with --force');
  await cli.text('pairing', 'remove', 'files', '--force');
  expect(await door.items('/shares')).toMatchObject([{ state: 'revoked' }]);
  await cli.text('user', 'remove', 'alice');
  expect(complaintOf(await cli.run('user', 'show', 'alice'))).toContain('alice');
});

test('peer rules are set, listed and removed, and an invite is withdrawn', async () => {
  const cli = cliOf(await startFrontDoor({ users: ['alice'] }));
  await cli.text('peer', 'allow', 'a.example.org/cloud', '--auto-accept');
  await cli.text('peer', 'deny', 'b.example.org');
  await cli.text('peer', 'set', 'c.example.org:8443', '--unsigned', '--max-pending', '0');
  expect(rowsOf(await cli.text('peer', 'list'))).toEqual([
    ['SERVER', 'TRUST', 'UNSIGNED', 'AUTO ACCEPT', 'INBOUND', 'OUTBOUND', 'MAX PENDING', 'DIALECT'],
    ['a.example.org/cloud', 'allow', 'no', 'yes', 'yes', 'yes', '-', '-'],
    ['b.example.org', 'deny', 'no', 'no', 'yes', 'yes', '-', '-'],
    ['c.example.org:8443', '-', 'yes', 'no', 'yes', 'yes', '0', '-'],
  ]);
  expect(await cli.json('peer', 'show', 'b.example.org')).toMatchObject({ trust: 'deny' });
  await cli.text('peer', 'remove', 'b.example.org');
  expect((await cli.run('peer', 'show', 'b.example.org')).code).toBe(1);

  expect(complaintOf(await cli.run('invite', 'withdraw', ''))).toContain('"" cannot be an id');
  const { id } = await cli.json('invite', 'create', 'alice');
  expect(await cli.json('invite', 'withdraw', id)).toMatchObject({ state: 'withdrawn' });
});

test("a peer's control and bidi characters never reach the terminal", async () => {
  const { door, peer } = await receivingScene();
  const cli = cliOf(door);
  const name = 'a\u001b[2J\u009b\r\nb\u202egpj.exe\u2066\u2028';
  const escaped = String.raw`a\u001b[2J\u009b\u000d\u000ab\u202egpj.exe\u2066\u2028`;
  const plain = /^[ -~\n]+$/;
  expect((await peer.share(door, { name })).status).toBe(201);

  const json = await cli.text('received', 'list', '--json');
  expect(json).toMatch(plain);
  const [received] = JSON.parse(json).items;
  expect(received.name).toBe(name);
  expect(rowsOf(await cli.text('received', 'list'))[1]).toContain(escaped);
  expect(fieldsOf(await cli.text('received', 'decline', received.id))).toMatchObject({
    name: escaped,
    state: 'declined',
  });

  await pair(cli, await startProtocolServer());
  peer.routes['POST /ocm/shares'] = () => [400, { message: name }];
  const refused = complaintOf(await cli.run('share', 'create', 'a', '--owner', 'alice', '--with', `t@${peer.server}`));
  expect(refused).toContain('gpj.exe');
  expect(refused).toMatch(plain);

  // The server cleans what it quotes, but the CLI does not count on that.
  peer.routes['*'] = () => [409, { detail: name, requestId: '1' }];
  expect(complaintOf(await cliOf({ url: peer.origin }).run('user', 'list'))).toBe(`frontdoor: ${escaped} (request 1)`);
});

test('a list stops at its limit and says so, and --all reads every page', async () => {
  const door = await startFrontDoor();
  const cli = cliOf(door);
  const ids = Array.from({ length: 2050 }, (_, i) => `u${String(i).padStart(4, '0')}`);
  await door.sql(`insert into users (id, display_name, ssh_keys) select id, id, '{}' from unnest($1::text[]) id`, [
    ids,
  ]);
  const idsOf = ({ items }) => items.map(({ id }) => id);

  const { stdout, stderr } = await cli.run('user', 'list');
  expect(rowsOf(stdout)).toHaveLength(1 + 100);
  expect(stderr).toContain('--all');
  const first = await cli.json('user', 'list', '--limit', '1001');
  expect(idsOf(first)).toEqual(ids.slice(0, 1001));
  expect(idsOf(await cli.json('user', 'list', '--limit', '2', '--cursor', first.next))).toEqual(ids.slice(1001, 1003));
  const all = await cli.json('user', 'list', '--all');
  expect({ ids: idsOf(all), next: all.next }).toEqual({ ids, next: null });
});
