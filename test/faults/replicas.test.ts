import { expect, test } from 'vitest';
import { frontDoorEnvironment, startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { freePort } from '../support/resources.js';
import { sendingScene, shareWith } from '../support/scenes.js';
import { startReplicas } from './replicas.js';

test('replicas that start together on an empty database migrate it once, and agree on their keys', async () => {
  // In one process they start within the same millisecond, which separate processes rarely do.
  const env = await frontDoorEnvironment();
  const listen = async () => ({ ...env, OCM_LISTEN: `127.0.0.1:${await freePort()}` });
  const settings = [await listen(), await listen(), await listen(), await listen()];
  const doors = await Promise.all(settings.map((own) => startFrontDoor({ env: own })));
  const published = await Promise.all(doors.map(async (door) => (await door.get('/.well-known/jwks.json')).text));
  expect(new Set(published).size).toBe(1);
  expect(await doors[0].sql('select purpose from keys order by 1')).toEqual([
    { purpose: 'cavage' },
    { purpose: 'signing' },
  ]);
});

test('what one replica is told holds on the other at once, and each message leaves only one of them', async () => {
  const door = await startReplicas(2);
  const [peer, storage, elsewhere] = [await startPeer(), await startProtocolServer(), await startProtocolServer()];
  elsewhere.routes['*'] = () => [418];
  await door.replicas[0].ok('PUT', '/users/alice', { displayName: 'Alice' });
  const input = shareWith(`tomas@${peer.server}`, { permissions: ['read', 'write'] });

  // The second round finds whatever the first has left in a cache.
  for (const [told, other] of [door.replicas, door.replicas.toReversed()]) {
    await told.ok('PUT', '/pairings/files', storage.pairing({ tokenTtl: 500 }));
    const { providerId } = await other.ok('POST', '/shares', input);
    await door.idle();
    const exchange = async () => (await peer.exchange(door, peer.secretOf(providerId), {}, other.via)).body;
    const { access_token, expires_in } = await exchange();
    const dav = async (method) =>
      (await fetch(`${other.url}/dav/`, { method, headers: { authorization: `Bearer ${access_token}` } })).status;
    expect([expires_in, await dav('PUT')]).toEqual([500, 200]);

    await told.ok('PATCH', `/shares/${providerId}`, { permissions: ['read'] });
    expect([await dav('PUT'), await dav('GET')]).toEqual([403, 200]);
    await door.idle();

    await told.ok(
      'PUT',
      '/pairings/files',
      storage.pairing({ tokenTtl: 700, protocols: elsewhere.pairing().protocols }),
    );
    expect([(await exchange()).expires_in, await dav('GET')]).toEqual([700, 418]);

    await told.ok('PUT', `/peers/${peer.server}`, { trust: 'deny' });
    const inbound = async () => (await peer.share(door, { providerId }, other.via)).status;
    expect([(await exchange()).error, await dav('GET'), await inbound()]).toEqual(['unauthorized_client', 401, 403]);
    await told.ok('DELETE', `/peers/${peer.server}`);
    expect([await dav('GET'), await inbound()]).toEqual([418, 201]);

    await told.ok('DELETE', `/shares/${providerId}`);
    expect([(await exchange()).error, await dav('GET')]).toEqual(['invalid_grant', 401]);
  }

  await door.idle();
  const before = [peer.seen('/ocm/shares').length, storage.seen('/ip/shares').length];
  await Promise.all(Array.from({ length: 30 }, (_, n) => door.replicas[n % 2].ok('POST', '/shares', input)));
  await door.idle();
  expect([peer.seen('/ocm/shares').length, storage.seen('/ip/shares').length]).toEqual(before.map((n) => n + 30));
  expect(door.replicas.flatMap((replica) => replica.errors())).toEqual([]);
});

/** Keeps the first call to a route waiting. `release` lets it go on, to `answer` or else to the usual handler. */
function holdFirst(standIn, route) {
  const usual = standIn.routes[route];
  const held = {};
  standIn.routes[route] = async (request) => {
    standIn.routes[route] = usual;
    const answer = await new Promise((release) => Object.assign(held, { release }));
    return answer ?? usual(request);
  };
  return held;
}

/** Waits until `done`, while treating leases as if their holder had been cut off for longer than they last. */
const whileLeasesLapse = (door, done) =>
  expect
    .poll(async () => {
      await door.sql('update outbox set run_at = now() where attempts = 1');
      return done();
    })
    .toBe(true);

const settled = (door, job) => () =>
  door.logs.filter((line) => line.job === job && line.attempt === 1 && line.requestId).length;

test('a provisioning by a replica that has lost its lease leaves no record behind', async () => {
  const { door, storage, send, clock } = await sendingScene();
  const held = holdFirst(storage, 'POST /ip/shares');
  const sending = send();
  await expect.poll(() => held.release).toBeDefined();
  await whileLeasesLapse(door, () => storage.records.size === 1);
  await door.ok('DELETE', `/shares/${(await sending).body.providerId}`);
  await expect.poll(() => storage.records.size).toBe(0);
  held.release();
  await expect.poll(settled(door, 'share.provision')).toBe(1);
  expect(storage.records.size).toBe(1);
  clock.advance(361);
  await expect.poll(() => storage.records.size).toBe(0);
});

test('nor does its failure undo what the next holder has done', async () => {
  const { door, peer, storage, send } = await sendingScene();
  const held = holdFirst(storage, 'POST /ip/shares');
  const sending = send();
  await expect.poll(() => held.release).toBeDefined();
  await whileLeasesLapse(door, () => peer.seen('/ocm/shares').length > 0);
  held.release([429]);
  await expect.poll(settled(door, 'share.provision')).toBe(1);
  await door.ok('DELETE', `/shares/${(await sending).body.providerId}`);
  await door.idle();
  expect(storage.records.size).toBe(0);
});
