import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { sendingScene, shareWith } from '../support/scenes.js';
import { DROP, HANG } from '../support/stand-in.js';

/** Gives this answer once, and then goes back to the usual handler. */
function once(standIn, route, answer) {
  const usual = standIn.routes[route];
  standIn.routes[route] = (request) => {
    standIn.routes[route] = usual;
    return typeof answer === 'function' ? answer(request, usual) : answer;
  };
}
const loseAnswer = (request, usual) => usual(request) && DROP;

test('while the Protocol Server is down the share waits, and the peer hears nothing', async () => {
  const { door, peer, storage, send } = await sendingScene();
  await storage.stop();
  const { status, body } = await send();
  expect([status, body.state]).toEqual([202, 'pending']);
  expect(body.lastError).toMatch(
    /^provisioning at the Protocol Server "files": .*connection refused.*\(request [\w-]+\)$/,
  );
  expect(peer.seen('/ocm/shares')).toEqual([]);

  await storage.start();
  await door.idle();
  expect(await door.ok('GET', `/shares/${body.providerId}`)).toSatisfy(
    (share) => share.state === 'sent' && !('lastError' in share),
  );
});

test('a refusal by the Protocol Server fails the share, with nothing to undo', async () => {
  const { door, peer, storage, send } = await sendingScene();
  storage.routes['POST /ip/shares'] = () => [400, { message: 'no such folder' }];
  const { status, body } = await send();
  expect([status, body.detail]).toEqual([422, expect.stringMatching(/"files".*400 "no such folder"/)]);
  await door.idle();
  expect(await door.stateOf(`/shares/${body.providerId}`)()).toBe('failed');
  expect([peer.seen('/ocm/shares'), storage.seen('/ip/revoke')]).toEqual([[], []]);
});

test('a refusal by the peer fails the share, revokes its record, and does not repeat the secret', async () => {
  const { door, peer, storage, send } = await sendingScene();
  peer.routes['POST /ocm/shares'] = ({ json }) => [
    403,
    { message: `not wanted: ${json.protocol.webdav.sharedSecret}` },
  ];
  const { status, body } = await send();
  expect([status, body.detail]).toEqual([422, expect.stringContaining('403 "not wanted: [secret]"')]);
  await door.idle();
  expect([storage.records.size, peer.noticeTypes()]).toEqual([0, []]);
  expect((await peer.exchange(door, peer.secretOf(body.providerId))).body.error).toBe('invalid_grant');
});

test('a server that is no OCM server fails the share at once', async () => {
  const { peer, send } = await sendingScene();
  delete peer.routes['GET /.well-known/ocm'];
  expect((await send()).body).toMatchObject({ status: 422, detail: expect.stringContaining('no OCM server is there') });
});

test('a notification whose answer was lost is repeated byte for byte, and a change follows it', async () => {
  const { door, peer, send } = await sendingScene();
  const usual = peer.routes['POST /ocm/shares'];
  peer.routes['POST /ocm/shares'] = () => DROP;
  const { status, body } = await send();
  expect(status).toBe(202);
  await door.ok('PATCH', `/shares/${body.providerId}`, { permissions: ['read', 'write'] });
  peer.routes['POST /ocm/shares'] = usual;
  await door.idle();
  const tries = peer.seen('/ocm/shares').map((request) => request.body.toString());
  expect(tries.length).toBeGreaterThan(1);
  expect(new Set(tries).size).toBe(1);
  expect(peer.requests.at(-1).json.notification.file.permissions).toEqual(['read', 'write']);
});

test('a peer that calls the repeat a conflict has the share', async () => {
  const { door, peer, send } = await sendingScene();
  peer.routes['POST /ocm/shares'] = () => [409];
  once(peer, 'POST /ocm/shares', DROP);
  const { body } = await send();
  await door.idle();
  expect(await door.stateOf(`/shares/${body.providerId}`)()).toBe('sent');
});

test('revoking a share that may have arrived unshares it; one that cannot have, not', async () => {
  const { door, peer, send } = await sendingScene();
  peer.routes['POST /ocm/shares'] = ({ json }) => (json.name === 'maybe' ? DROP : [429]);
  const [maybe, never] = await Promise.all([send({ name: 'maybe' }), send({ name: 'never' })]);
  for (const { body } of [never, maybe]) await door.ok('DELETE', `/shares/${body.providerId}`);
  await door.idle();
  expect(peer.bodies('/ocm/notifications')).toMatchObject([
    { notificationType: 'SHARE_UNSHARED', providerId: maybe.body.providerId },
  ]);
});

test('an unanswered provisioning is revoked, and once more when its signature has run out', async () => {
  const { door, storage, send, clock } = await sendingScene();
  const usual = storage.routes['POST /ip/shares'];
  storage.routes['POST /ip/shares'] = () => DROP;
  const { body } = await send();
  await door.ok('DELETE', `/shares/${body.providerId}`);
  await door.idle();
  expect(storage.seen('/ip/revoke')).toHaveLength(1);

  usual(storage.seen('/ip/shares')[0]);
  expect(storage.records.size).toBe(1);
  clock.advance(361);
  await expect.poll(() => storage.records.size).toBe(0);
  await door.idle();
  expect(storage.seen('/ip/revoke')).toHaveLength(2);
});

test('an unanswered provisioning that arrives late cannot bring old rights back for long', async () => {
  const { door, storage, send, clock } = await sendingScene();
  once(storage, 'POST /ip/shares', loseAnswer);
  const { providerId } = (await send({ permissions: ['read', 'write'] })).body;
  await door.ok('PATCH', `/shares/${providerId}`, { permissions: ['read'] });
  await door.idle();
  storage.routes['POST /ip/shares'](storage.seen('/ip/shares')[0]);
  clock.advance(361);
  await expect.poll(() => storage.records.get(providerId).protocol.webdav.permissions).toEqual(['read']);
});

test('a revocation takes effect at once, and its messages outlast both outages, a restart and three days', async () => {
  const { door, peer, storage, share } = await sendingScene();
  const { path, secret } = await share();
  const usual = [peer.routes['POST /ocm/notifications'], storage.routes['POST /ip/revoke']];
  peer.routes['POST /ocm/notifications'] = () => [503];
  storage.routes['POST /ip/revoke'] = () => [401];
  expect((await door.ok('DELETE', path)).state).toBe('revoked');
  expect((await peer.exchange(door, secret)).body.error).toBe('invalid_grant');
  await door.sql("update outbox set created_at = now() - interval '4 days'");
  await expect.poll(() => door.sql('select from outbox where attempts > 1 and not leased')).toHaveLength(2);
  await door.stop();

  [peer.routes['POST /ocm/notifications'], storage.routes['POST /ip/revoke']] = usual;
  const told = peer.noticeTypes().length;
  await (await startFrontDoor({ env: door.env })).idle();
  expect([storage.records.size, peer.noticeTypes().slice(told)]).toEqual([0, ['SHARE_UNSHARED']]);
});

test('a new share is given up after three days', async () => {
  const { door, peer, storage, send, clock } = await sendingScene();
  peer.routes['POST /ocm/shares'] = () => [429];
  const path = `/shares/${(await send()).body.providerId}`;
  clock.advance(3 * 24 * 3600);
  await door.idle();
  expect(await door.ok('GET', path)).toMatchObject({ state: 'failed', lastError: expect.stringContaining('429') });
  expect(storage.records.size).toBe(0);
});

test('Retry-After is honoured', async () => {
  const { door, peer, send } = await sendingScene();
  once(peer, 'POST /ocm/shares', [429, {}, { 'retry-after': '1200' }]);
  expect((await send()).status).toBe(202);
  expect(await door.sql("select from outbox where run_at > now() + interval '19 minutes'")).toHaveLength(1);
});

test('a peer that hangs delays only its own shares, which can still be listed and revoked', async () => {
  const { door, peer, send } = await sendingScene();
  const healthy = await startPeer();
  peer.routes['POST /ocm/shares'] = () => HANG;
  const stuck = Promise.all(Array.from({ length: 12 }, () => send()));
  await expect.poll(() => peer.seen('/ocm/shares').length).toBeGreaterThanOrEqual(8);
  expect((await door.api('POST', '/shares', shareWith(`tomas@${healthy.server}`))).status).toBe(201);
  await expect.poll(() => door.items('/shares?state=pending')).toHaveLength(12);
  for (const { providerId } of await door.items('/shares?state=pending'))
    await door.ok('DELETE', `/shares/${providerId}`);
  await stuck;
  expect(await door.items('/shares?state=revoked')).toHaveLength(12);
});

test('the job of a process that died is taken up when its lease ends', async () => {
  const { door, peer, send } = await sendingScene();
  once(peer, 'POST /ocm/shares', [429, {}, { 'retry-after': '3000' }]);
  const { body } = await send();
  await door.sql("update outbox set leased = true, run_at = now() + interval '200 milliseconds'");
  await expect.poll(door.stateOf(`/shares/${body.providerId}`)).toBe('sent');
});
