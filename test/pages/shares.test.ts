import { expect, test } from 'vitest';
import { sendingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';
import { askForCollection, SSH_KEY } from './scenes.js';

async function scene(selfService = true) {
  const sending = await sendingScene({ pairing: { selfService } });
  return { ...sending, alice: await signedIn(sending.door, 'alice'), tomas: `tomas@${sending.peer.server}` };
}

test('a user starts a share once, changes it and revokes it', async () => {
  const { door, peer, storage, alice, tomas } = await scene();
  const form = await alice.open(`/shares/new?with=${tomas}`);
  const fields = { resource: 'projects/ice/', write: 'on', expires: '2099-01-31' };
  const [page, again] = await Promise.all([form.submit('/shares/new', fields), form.submit('/shares/new', fields)]);
  expect(again.url).toBe(page.url);
  const [made, ...others] = await door.items('/shares');
  expect([made, others]).toMatchObject([
    {
      owner: 'alice',
      shareWith: tomas,
      name: 'ice',
      state: 'sent',
      permissions: ['read', 'write'],
      expiresAt: '2099-01-31T23:59:59.000Z',
    },
    [],
  ]);

  const path = `/shares/${made.providerId}`;
  await door.ok('PATCH', path, { expiresAt: '2099-01-31T08:00:00Z' });
  await page.submit(path, { write: undefined });
  expect(await door.ok('GET', path)).toMatchObject({ permissions: ['read'], expiresAt: '2099-01-31T08:00:00.000Z' });
  expect((await page.submit(path, { read: undefined, write: undefined })).text).toContain(
    'Rights: must name at least one',
  );
  expect((await page.submit(path, { read: undefined, write: undefined, view: 'on' })).status).toBe(400);
  await page.submit(path, { expires: '' });
  expect((await door.ok('GET', path)).expiresAt).toBeNull();

  expect((await page.submit('/revoke')).text).toContain('ice Revoked');
  await door.idle();
  expect([storage.records.size, peer.noticeTypes().at(-1)]).toEqual([0, 'SHARE_UNSHARED']);
});

test('a refused form comes back as it was typed, and a failure shows its reason', async () => {
  const { door, peer, alice, tomas } = await scene();
  const form = await alice.open('/shares/new');
  const good = { with: tomas, resource: 'ice', name: 'My ice', write: 'on', type: 'file' };
  for (const [change, words] of [
    [{ with: 'tomas' }, 'Share with: must be an OCM address'],
    [{ resource: 'a/../../bob' }, 'Path: must not hold ".."'],
    [{ expires: '2001-01-01' }, 'Last day: must not be in the past'],
    [{ expires: '2099-02-30' }, 'Last day: must be a date'],
    [{ mfa: 'on' }, 'does not promise to enforce a second factor'],
  ]) {
    const { text, formAt } = await form.submit('/shares/new', { ...good, ...change });
    expect(text).toContain(words);
    expect(formAt('/shares/new').fields).toMatchObject({ ...good, ...change });
  }
  expect((await alice.open('/shares')).text).toMatch(/My ice Failed .*does not promise to enforce a second factor/);

  peer.discovery.capabilities.push('enforce-mfa');
  await (await alice.open('/shares/new')).submit('/shares/new', { ...good, mfa: 'on' });
  await door.idle();
  expect(peer.bodies('/ocm/shares')).toMatchObject([
    { protocol: { webdav: { requirements: expect.arrayContaining(['must-use-mfa']) } } },
  ]);
});

test('only a self-service pairing takes a share from the pages', async () => {
  const { door, peer, storage, alice, tomas } = await scene(false);
  expect((await alice.open('/shares')).html).not.toContain('/shares/new');
  const request = await askForCollection(door, peer, 'ice');
  expect((await alice.open(request)).text).toContain('ask your help desk');
  const share = { once: crypto.randomUUID(), with: tomas, resource: 'bob', type: 'folder', read: 'on', webdav: 'on' };
  const tryAll = async (pairing) => [
    (await alice.post('/shares/new', { ...share, pairing })).status,
    (await alice.post(`${request}/approve`, { ...share, pairing })).status,
  ];
  expect(await tryAll('files')).toEqual([403, 403]);

  // Another pairing's mark does not carry over, by name or by what only the unmarked one serves.
  const protocols = { webapp: { uri: `${storage.origin}/app` } };
  await door.ok('PUT', '/pairings/hub', storage.pairing({ protocols, selfService: true, resourceTypes: ['notebook'] }));
  expect([await tryAll('files'), await tryAll('hub'), await tryAll('')]).toEqual([
    [403, 403],
    [400, 403],
    [403, 403],
  ]);
  expect(await door.items('/shares')).toEqual([]);
});

test('the owner answers requests', async () => {
  const { door, peer, alice, share, tomas } = await scene();
  const { providerId } = await share({ permissions: ['read', 'share'] });
  await peer.notify(door, 'REQUEST_RESHARE', { providerId, shareWith: `eva@${peer.server}` });
  const reshare = `/requests/${(await door.items('/requests'))[0].id}`;
  const [wanted, unwanted] = [await askForCollection(door, peer, 'ice'), await askForCollection(door, peer, 'fire')];
  expect((await alice.open('/shares')).text.match(/Needs your answer/g)).toHaveLength(3);

  await (await alice.open(reshare)).submit('/approve', { resource: 'ignored' });
  await (await alice.open(wanted)).submit('/approve', { resource: 'data/ice' });
  expect((await (await alice.open(unwanted)).submit('/decline')).text).not.toContain('Needs your answer');
  expect((await door.items('/shares')).slice(0, 2)).toMatchObject([
    { shareWith: tomas, resource: 'data/ice', collectionId: 'ice' },
    { shareWith: `eva@${peer.server}`, resource: 'projects/plans', permissions: ['read'] },
  ]);
  expect((await alice.open(unwanted)).text).toContain('This request has been declined');
});

test('a user keeps their own SSH keys', async () => {
  const { door, alice } = await scene();
  const add = async (key) => (await alice.open('/account')).submit('/account/keys', { key });
  await add(SSH_KEY);
  const page = await add(`${SSH_KEY.replace('laptop', 'desk')}\r\n`);
  expect(page.text.match(/alice@\w+ SHA256:\S+/g)).toEqual([
    'alice@desk SHA256:ZkAslGjFiUHdGf/WUL8rQvkib4PTvQatUV0OUQSncCA',
  ]);
  const mistake = await add('-----BEGIN OPENSSH PRIVATE KEY-----\nsecret');
  expect(mistake).toMatchObject({ status: 400, html: expect.not.stringContaining('secret') });
  await page.submit('/account/keys/remove');
  expect(await door.ok('GET', '/users/alice')).toMatchObject({ sshKeys: [], email: 'alice@example.org' });
});
