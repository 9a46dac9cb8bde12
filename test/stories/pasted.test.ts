import { expect, test } from 'vitest';
import { SSH_KEY } from '../pages/scenes.js';
import { receivingScene, sendingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';

const CUT_KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAA';

test('a pasted address reaches the peer in its normal form, from the API and the pages', async () => {
  const { door, peer, send } = await sendingScene({ pairing: { selfService: true } });
  const tomas = `tomas@${peer.server}`;
  await send({ shareWith: ` ${tomas}` });
  await send({ shareWith: `${tomas} ` });
  const form = await (await signedIn(door, 'alice')).open('/shares/new');
  await form.submit('/shares/new', { with: `Tomas <${tomas}>\u200b`, resource: '"projects\\plans"' });
  expect(peer.bodies('/ocm/shares').map(({ shareWith }) => shareWith)).toEqual([tomas, tomas, tomas]);
  expect(peer.bodies('/ocm/shares')[2].name).toBe('plans');
  const asked = await door.ok('POST', '/requests', { user: 'alice', owner: `<${tomas}>`, collectionId: 'c' });
  expect(asked.party).toBe(tomas);
});

test('an id that a peer gave stays byte for byte, as a contact and in a request', async () => {
  const { door, peer, send, share } = await sendingScene();
  const odd = ` to\u200bmas@${peer.server}`;
  const { token } = await door.ok('POST', '/invites', { user: 'alice' });
  await peer.acceptInvite(door, token, { userID: ' to\u200bmas' });
  expect((await send({ shareWith: odd })).body.shareWith).toBe(odd);
  expect((await door.ok('DELETE', `/contacts/${encodeURIComponent(odd)}?user=alice`)).address).toBe(odd);

  const { providerId } = await share({ permissions: ['read', 'share'] });
  await peer.notify(door, 'REQUEST_RESHARE', { providerId, shareWith: odd });
  await door.ok('POST', `/requests/${(await door.items('/requests'))[0].id}/approve`);
  expect(peer.bodies('/ocm/shares').at(-1).shareWith).toBe(odd);
});

test('a pasted server, e-mail address and SSH key are stored in their normal forms', async () => {
  const { door } = await receivingScene();
  const pasted = encodeURIComponent(' https://B.example.org/index.php/apps/files/?dir=/ ');
  expect((await door.ok('PUT', `/peers/${pasted}`, {})).server).toBe('b.example.org');
  const user = { displayName: 'Bob', email: 'Bob <bob@example.org> ', sshKeys: [SSH_KEY.replace(/.{40}/, '$&\r\n')] };
  expect(await door.ok('PUT', '/users/bob', user)).toMatchObject({ email: 'bob@example.org', sshKeys: [SSH_KEY] });
  const refused = await door.api('PUT', '/users/bob', { ...user, sshKeys: [CUT_KEY] });
  expect([refused.status, refused.body.detail]).toEqual([400, expect.stringContaining('cut short')]);
});

test('a damaged key that an earlier release stored is never sent, and does not block the account page', async () => {
  const { door, peer } = await receivingScene();
  await door.sql('update users set ssh_keys = $1', [[CUT_KEY, `${CUT_KEY}IAAB`]]);
  const account = await (await signedIn(door, 'alice')).open('/account');
  expect(account.text).toContain('cut short or damaged');
  await account.submit('/account/keys/remove');
  await account.submit('/account/keys', { key: SSH_KEY });
  expect((await door.ok('GET', '/users/alice')).sshKeys).toEqual([`${CUT_KEY}IAAB`, SSH_KEY]);
  const { body } = await peer.share(door, { protocol: { name: 'multi', ssh: { uri: 'guest@localhost:22/x' } } });
  expect(body.recipientPublicKeys).toEqual([SSH_KEY]);
});

test('a user with a damaged key from an earlier release can be changed, and keeps it', async () => {
  const { door } = await receivingScene();
  await door.ok('PUT', '/users/carol', { displayName: 'Carol' });
  await door.sql('update users set ssh_keys = $1', [[CUT_KEY]]);
  const changed = { displayName: 'Carol Example', sshKeys: [CUT_KEY, SSH_KEY] };
  expect(await door.ok('PUT', '/users/carol', changed)).toMatchObject(changed);
});
