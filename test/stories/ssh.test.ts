import { expect, test } from 'vitest';
import { receivingScene, sendingScene } from '../support/scenes.js';
import { DROP } from '../support/stand-in.js';

const KEY = `ssh-ed25519 ${Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20'), Buffer.alloc(32, 7)]).toString('base64')}`;

async function sshScene() {
  const scene = await sendingScene({ pairing: { protocols: { ssh: { uri: 'files.example:2222' } } } });
  for (const { protocols } of scene.peer.discovery.resourceTypes) protocols['ssh-receive'] = {};
  return { ...scene, offer: () => scene.send({ protocols: ['ssh'] }) };
}

test("the peer's keys are parsed and provisioned, and the peer hears of no change", async () => {
  const { door, peer, storage, offer } = await sshScene();
  const recipientPublicKeys = [`${KEY} tomas@laptop`, `command="rm -rf" ${KEY}`, `${KEY}\n${KEY}`, 'ssh-rsa AAAA', 7];
  peer.routes['POST /ocm/shares'] = () => [201, { recipientPublicKeys }];
  const { providerId } = (await offer()).body;
  const entry = { uri: `${providerId}@files.example:2222/`, permissions: ['read'] };
  expect(storage.bodies('/ip/shares').map(({ protocol }) => protocol.ssh)).toEqual([
    { ...entry, resource: 'projects/plans' },
    { ...entry, resource: 'projects/plans', recipientPublicKeys: [KEY] },
  ]);
  await door.idle();
  expect([peer.bodies('/ocm/shares')[0].protocol.ssh, peer.noticeTypes()]).toEqual([entry, []]);
});

test('an answer without a key fails the share, and undoes it', async () => {
  const { door, peer, storage, offer } = await sshScene();
  expect((await offer()).body.detail).toContain('no usable SSH key');
  await door.idle();
  expect([storage.records.size, peer.noticeTypes()]).toEqual([0, ['SHARE_UNSHARED']]);
});

test('keys whose answer was lost are asked for again, although the share has been accepted', async () => {
  const { door, peer, storage, offer } = await sshScene();
  peer.routes['POST /ocm/shares'] = async ({ json }) => {
    await peer.notify(door, 'SHARE_ACCEPTED', { providerId: json.providerId });
    peer.routes['POST /ocm/shares'] = () => [201, { recipientPublicKeys: [KEY] }];
    return DROP;
  };
  const { providerId } = (await offer()).body;
  await door.idle();
  expect(storage.records.get(providerId).protocol.ssh.recipientPublicKeys).toEqual([KEY]);
  expect(await door.stateOf(`/shares/${providerId}`)()).toBe('accepted');
});

test("we answer with the user's keys, and refuse if there are none or the address could do harm in a shell", async () => {
  const { door, peer } = await receivingScene();
  const send = (uri) => peer.share(door, { protocol: { name: 'multi', ssh: { uri } } });
  expect((await send('u@localhost:22/data')).body.message).toContain('no SSH key');
  await door.ok('PUT', '/users/alice', { displayName: 'Alice', sshKeys: [KEY] });
  for (const uri of ['-oProxyCommand=x@localhost/', 'u@localhost/$(id)', 'u@localhost/a;b'])
    expect((await send(uri)).status).toBe(400);
  expect((await send('u@localhost:22/data')).body).toEqual({
    recipientDisplayName: 'Alice',
    recipientPublicKeys: [KEY],
  });
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  expect(await door.ok('POST', `/received/${id}/access`)).toEqual({ url: 'u@localhost:22/data' });
});
