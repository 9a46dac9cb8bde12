// Access that has ended stays ended, wherever the share is served and whatever else changes.

import { describe, expect, test } from 'vitest';
import { startReplica } from '../pages/scenes.js';
import { frontDoorEnvironment, managementClient, startFrontDoor } from '../support/front-door.js';
import { davClient, openSsh, startTestGateway, twoInstitutions, writeTree } from '../support/gateway.js';
import { freePort, tempFolder } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { startStandIn } from '../support/stand-in.js';
import { signedIn } from '../support/visitor.js';

const DENIED = { stderr: expect.stringContaining('Permission denied (publickey)') };

/** A webdav+ssh share from Alice to Bob, on a real gateway that also serves the origins in `also`. */
async function sftpScene(skip, also = []) {
  const [ssh, { a, b, share }] = [await openSsh(skip), await twoInstitutions()];
  const servers = await Promise.all(
    [a.origin, ...also].map(async (url) => ({
      url,
      root: await writeTree(await tempFolder(), { 'plans/a.txt': 'first' }),
    })),
  );
  const gateway = await startTestGateway(servers, { sftp: { host: '127.0.0.1', port: await freePort() } });
  await a.ok('PUT', '/pairings/gateway', gateway.pairing);
  await b.ok('PUT', '/users/bob', { displayName: 'Bob', sshKeys: [ssh.publicKey] });
  const made = await share({ protocols: ['webdav', 'ssh'] });
  const { url } = await made.access({ protocol: 'ssh' });
  await a.idle();
  return { ssh, a, b, url, path: made.path, list: () => ssh.sftp(url, 'ls') };
}

describe('a deny', () => {
  test('cuts SFTP sessions and refuses new ones, until it is lifted in so many words', async ({ skip }) => {
    const { ssh, a, b, url, list } = await sftpScene(skip);
    const open = ssh.session(url);
    open.stdin.write('ls\n');
    await expect.poll(() => open.output.stdout).toContain('a.txt');

    await a.ok('PUT', `/peers/${b.server}`, { trust: 'deny' });
    await a.idle();
    expect([(await open.finish('ls\n')).code === 0, await list()]).toMatchObject([false, DENIED]);
    expect(await a.ok('PUT', `/peers/${b.server}`, { maxPending: 5 })).toMatchObject({ trust: 'deny', maxPending: 5 });

    await a.ok('PUT', `/peers/${b.server}`, { trust: null });
    await a.idle();
    expect(await list()).toMatchObject({ code: 0, stdout: expect.stringContaining('a.txt') });
  });

  test('is not undone by a change of the share, or by lifting one of two rules', async () => {
    const { door, peer, storage, share } = await sendingScene();
    const { path, providerId } = await share();
    const held = async (...call) => {
      await door.ok(...call);
      await door.idle();
      return storage.records.get(providerId)?.protocol.webdav.permissions;
    };
    expect(await held('PUT', '/peers/localhost:1', { trust: 'deny' })).toBeUndefined();
    expect(await held('PUT', `/peers/${peer.server}`, { trust: 'deny' })).toBeUndefined();
    expect(await held('PATCH', path, { permissions: ['read', 'write'] })).toBeUndefined();
    expect(await held('DELETE', '/peers/localhost:1')).toBeUndefined();
    expect(peer.noticeTypes()).toEqual([]);
    expect(await held('PUT', `/peers/${peer.server}`, { trust: 'allow' })).toEqual(['read', 'write']);
    expect(peer.noticeTypes()).toEqual(['SHARE_CHANGE_PERMISSION']);
  });
});

test('a revocation under another public URL is not lost, and that start warns and fails the doctor', async ({
  skip,
}) => {
  const { OCM_PUBLIC_URL, OCM_LISTEN } = await frontDoorEnvironment({ DATABASE_URL: '' });
  const { a, b, path, list } = await sftpScene(skip, [OCM_PUBLIC_URL]);
  await a.stop();

  const moved = await startFrontDoor({ env: { ...a.env, OCM_PUBLIC_URL, OCM_LISTEN } });
  const conflict = expect.stringContaining(`shares were made under ${a.origin}`);
  expect(moved.logs).toContainEqual(expect.objectContaining({ level: 'warn', msg: conflict }));
  await moved.ok('DELETE', path);
  expect(await moved.ok('POST', '/doctor', {})).toMatchObject({
    ok: false,
    findings: expect.arrayContaining([expect.objectContaining({ level: 'failed', message: conflict })]),
  });
  await expect.poll(() => moved.sql('select from outbox where last_error is null or leased')).toEqual([]);
  await moved.stop();

  const back = await startFrontDoor({ env: a.env });
  await back.idle();
  expect([await list(), (await b.items('/received'))[0].state]).toMatchObject([DENIED, 'unshared']);
  expect(back.logs.filter(({ msg }) => msg.includes('OCM_PUBLIC_URL'))).toEqual([]);
});

test('a share of an earlier release gets the public URL in its address, or else the current one', async () => {
  const { door, storage, share } = await sendingScene();
  await share();
  await door.ok('PUT', '/pairings/files', storage.pairing({ relay: false }));
  await share();
  await door.sql(`update shares set public_url = null;
    update routes set entries = replace(entries::text, '${door.origin}/', 'https://old.example.org/')::jsonb`);
  await startReplica(door);
  await expect
    .poll(() => door.sql('select public_url from shares order by seq'))
    .toEqual([{ public_url: 'https://old.example.org' }, { public_url: door.origin }]);
});

test('an owner cannot widen a share on the pages by approving a reshare', async () => {
  const { door, peer, share } = await sendingScene();
  const { providerId } = await share({ permissions: ['read', 'share'] });
  await peer.notify(door, 'REQUEST_RESHARE', { providerId, shareWith: `uma@${peer.server}`, permissions: ['read'] });
  const [[{ id }], alice] = [await door.items('/requests'), await signedIn(door, 'alice')];
  const approve = async (fields) => (await alice.post(`/requests/${id}/approve`, fields)).status;
  expect([await approve({ read: 'on', write: 'on' }), await approve({ read: 'on' })]).toEqual([403, 200]);
  expect((await door.items('/shares')).map(({ permissions }) => permissions)).toEqual([['read'], ['read', 'share']]);
});

test('the relay follows a provisioning answer only to a trusted origin', async () => {
  const { door, peer, storage, send, share } = await sendingScene();
  const other = await startStandIn();
  other.routes['*'] = () => [200, 'from the other node'];
  storage.routes['POST /ip/shares'] = () => [201, { protocol: { webdav: { uri: `${other.origin}/files/1` } } }];
  expect((await send()).body.detail).toContain('--trusted-origins');

  await door.ok('PUT', '/pairings/files', storage.pairing({ trustedOrigins: [other.origin] }));
  const { secret, providerId } = await share();
  const dav = davClient(
    `${door.url}/dav/${providerId}`,
    `Bearer ${(await peer.exchange(door, secret)).body.access_token}`,
  );
  expect((await dav.call('GET')).text).toContain('from the other node');
  await door.ok('PUT', '/pairings/files', storage.pairing());
  expect([await dav.status('GET'), other.requests.length]).toEqual([502, 1]);
});

test('on the pages, an owner can only narrow a share on storage without self-service', async () => {
  const { door, storage, clock, share } = await sendingScene();
  const { path } = await share({ permissions: ['read', 'share'], expiresAt: clock.in(10 * 86_400) });
  const alice = await signedIn(door, 'alice');
  const day = (days) => clock.in(days * 86_400).slice(0, 10);
  const save = async (fields) => (await alice.post(path, { read: 'on', ...fields })).status;
  expect((await alice.open(path)).html).not.toContain('name="write"');
  expect([
    await save({ write: 'on', expires: day(10) }),
    await save({ expires: '' }),
    await save({ expires: day(11) }),
  ]).toEqual([403, 403, 403]);
  expect(await save({ expires: day(5) })).toBe(200);
  expect(await door.ok('GET', path)).toMatchObject({
    permissions: ['read'],
    expiresAt: expect.stringContaining(day(5)),
  });

  await door.ok('PUT', '/pairings/files', storage.pairing({ selfService: true }));
  expect(await save({ write: 'on', expires: '' })).toBe(200);
  expect(await door.ok('GET', path)).toMatchObject({ permissions: ['read', 'write'], expiresAt: null });
});

test("a removed user's shares stay hidden from the next holder of the id without the audit log", async () => {
  const { door, peer, share } = await sendingScene();
  const [early, late] = [await share(), await share()];
  await door.ok('DELETE', early.path);
  await peer.share(door);
  const [{ id }] = await door.items('/received');
  await door.ok('DELETE', '/users/alice?force=true');
  expect(await door.items('/shares?owner=alice')).toHaveLength(2);
  await door.sql('delete from audit');

  await door.ok('PUT', '/users/alice', { displayName: 'Another Alice' });
  const own = await share();
  expect([await door.items('/shares?owner=alice'), await door.items('/received?user=alice')]).toMatchObject([
    [{ providerId: own.providerId }],
    [],
  ]);
  const alice = await signedIn(door, 'alice');
  const pages = await Promise.all([early.path, late.path, `/received/${id}`, own.path].map((path) => alice.open(path)));
  expect(pages.map(({ status }) => status)).toEqual([404, 404, 404, 200]);
});

test.each(['secret', 'a'.repeat(64), 'changeme-changeme-changeme'])(
  'the admin token %s gets a warning at the start and from the doctor',
  async (token) => {
    const door = await startFrontDoor({ env: { OCM_ADMIN_TOKEN: token } });
    const weak = expect.stringContaining('OCM_ADMIN_TOKEN is weak');
    expect(door.logs).toContainEqual(expect.objectContaining({ level: 'warn', msg: weak }));
    const { findings } = await managementClient(door.url, token).ok('POST', '/doctor', {});
    expect(findings).toContainEqual(expect.objectContaining({ level: 'warning', message: weak }));
  },
);
