// One message or action that concerns thousands of rows or callers must not hold up the rest.

import { expect, test } from 'vitest';
import { arrive, startReplica } from '../pages/scenes.js';
import { receivingScene, sendingScene } from '../support/scenes.js';

/** A promise that the test resolves. */
function gate() {
  let open = () => {};
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

/** Makes the one share that exists into this many, all provisioned. */
async function copyShare(door, count) {
  await door.sql(`
    create temporary table copies as select shares.* from shares, generate_series(2, ${count});
    alter table copies drop column seq;
    update copies set provider_id = gen_random_uuid(), secret_hash = sha256(gen_random_uuid()::text::bytea);
    insert into shares overriding user value select (jsonb_populate_record(null::shares, to_jsonb(copies))).* from copies;
    insert into routes select copies.provider_id, pairing_id, entries, true, true, 1 from copies, routes`);
}

test("a group share's large details are stored once, and shown whole to each member", async () => {
  const { door, peer } = await receivingScene();
  await door.sql(`insert into users select 'u' || n, 'U', null, '{}' from generate_series(1, 1000) n;
    insert into groups values ('lab', 'Lab'); insert into group_members select 'lab', id from users where id <> 'alice'`);
  const details = { description: 'For the lab', encryption: { key: 'k'.repeat(250_000) } };
  const path = await arrive(door, peer, { shareType: 'group', shareWith: `lab@${door.server}`, ...details });
  const [{ bytes }] = await door.sql('select sum(octet_length(details::text))::int as bytes from received');
  expect(bytes).toBeLessThan(260_000);
  expect(await door.ok('GET', path)).toMatchObject(details);
  const { text, body } = await door.api('GET', '/received?limit=200');
  expect([body.items.length, body.items[0].description, text.length < 250_000]).toEqual([200, 'For the lab', true]);
});

test.each(['/users/alice', '/pairings/files'])(
  'a forced removal of %s ends access at once, and no other work waits for the rest',
  async (what) => {
    const { door, peer, storage, share } = await sendingScene();
    const COUNT = 600;
    const first = await share();
    await door.idle();
    await copyShare(door, COUNT);
    await door.ok('PUT', '/users/bob', { displayName: 'Bob' });
    await door.ok('PUT', '/pairings/other', storage.pairing());
    const ofBob = () => share({ owner: 'bob', pairing: what.includes('users') ? 'files' : 'other' });
    const kept = await ofBob();

    // The bulk work hangs at both parties, and fills whatever slots it may have.
    const released = gate();
    const prompt = [kept.providerId];
    for (const [party, route] of [
      [storage, 'POST /ip/revoke'],
      [peer, 'POST /ocm/notifications'],
    ]) {
      const answer = party.routes[route];
      party.routes[route] = async (request) => {
        if (!prompt.some((id) => JSON.stringify(request.json).includes(id))) await released;
        return answer(request);
      };
    }
    await door.ok('DELETE', `${what}?force=true`);
    expect(await door.sql('select owner from shares where ended_at is null')).toEqual([{ owner: 'bob' }]);
    expect((await peer.exchange(door, first.secret)).body.error).toBe('invalid_grant');
    await expect.poll(() => door.sql('select from shares where ended_by is not null')).toEqual([]);

    await ofBob();
    await door.ok('DELETE', kept.path);
    await expect.poll(() => door.sql('select kind from outbox where subject = $1', [kept.providerId])).toEqual([]);
    expect(await door.sql("select from outbox where kind = 'share.revoke'")).toHaveLength(COUNT);
    expect(await door.sql("select from audit where action = 'share.revoked' and actor = 'admin'")).toHaveLength(
      COUNT + 1,
    );

    await door.sql('delete from outbox where subject <> $1 and not leased', [first.providerId]);
    released.open();
    await door.idle();
    expect(storage.records.has(first.providerId)).toBe(false);
  },
);

test('a deny of a peer with many shares reaches each of them, as bulk work', async () => {
  const { door, peer, storage, share } = await sendingScene();
  await share();
  await door.idle();
  await copyShare(door, 1200);
  const released = gate();
  storage.routes['POST /ip/revoke'] = () => released.then(() => [200]);
  await door.ok('PUT', `/peers/${peer.server}`, { trust: 'deny' });
  await expect
    .poll(() => door.sql('select kind, priority, count(distinct subject)::int as shares from outbox group by 1, 2'))
    .toEqual([{ kind: 'share.provision', priority: 1, shares: 1200 }]);
  await door.sql('delete from outbox where not leased');
  released.open();
});

test('revocations wait neither for a peer that hangs nor for periodic provisioning', async () => {
  const { door, peer, storage, share } = await sendingScene();
  await share();
  await door.idle();
  await copyShare(door, 60);
  const released = gate();
  await door.ok('PUT', '/users/bob', { displayName: 'Bob' });
  const denied = await share({ owner: 'bob' });
  await door.sql("update shares set peer = 'other.example', peer_host = 'other.example' where owner = 'bob'");
  peer.routes['POST /ocm/notifications'] = () => released.then(() => [201]);
  storage.routes['POST /ip/shares'] = () => released.then(() => [201]);
  // The periodic provisioning of Bob's share is the last of many.
  await door.sql(`insert into outbox (kind, subject, destination, payload, priority, run_at)
    select 'share.provision', provider_id, 'pairing #' || pairing_id, jsonb_build_object('pairingId', pairing_id), 2, created_at
    from shares join routes using (provider_id)`);
  await expect.poll(() => door.sql('select from outbox where leased')).toHaveLength(2);

  await door.ok('PUT', '/peers/other.example', { trust: 'deny' });
  await expect.poll(() => storage.records.has(denied.providerId)).toBe(false);
  await door.ok('DELETE', '/users/alice?force=true');
  await expect
    .poll(() => new Set(storage.bodies('/ip/revoke').map(({ providerId }) => providerId)).size)
    .toBeGreaterThanOrEqual(59);
  released.open();
  await door.idle();
});

test('callers that wait for one token share the exchange, and its failure', async () => {
  const { door, peer } = await receivingScene();
  const path = await arrive(door, peer);
  await door.idle();
  const answered = gate();
  peer.routes['POST /ocm/token'] = () => answered.then(() => [503]);
  const callers = Array.from({ length: 30 }, () => door.api('POST', `${path}/access`));
  await expect.poll(() => peer.seen('/ocm/token')).toHaveLength(1);
  // These come after the callers in the queue for the database.
  for (let turn = 0; turn < 10; turn += 1) await door.ok('GET', path);
  answered.open();
  expect(new Set((await Promise.all(callers)).map(({ status }) => status))).toEqual(new Set([502]));
  expect(peer.seen('/ocm/token').length).toBeLessThan(5);
});

test('an exchange that has lost its lease neither saves its token nor releases the new lease', async () => {
  const { door, peer } = await receivingScene();
  const path = await arrive(door, peer);
  const [replica, answers] = [await startReplica(door), [gate(), gate()]];
  peer.routes['POST /ocm/token'] = () =>
    answers[peer.seen('/ocm/token').length - 1].then((access_token) => [
      200,
      { access_token, token_type: 'Bearer', expires_in: 600 },
    ]);
  const slow = door.ok('POST', `${path}/access`);
  await expect.poll(() => peer.seen('/ocm/token')).toHaveLength(1);
  await door.sql("update received set exchanging_until = now() - interval '1 second'");
  const next = replica.ok('POST', `${path}/access`);
  await expect.poll(() => peer.seen('/ocm/token')).toHaveLength(2);
  const state = () => door.sql('select exchanging_until, token_sealed from received');
  const before = await state();

  answers[0].open('stale');
  for (let turn = 0; turn < 10; turn += 1) expect(await state()).toEqual(before);
  answers[1].open('fresh');
  expect((await Promise.all([slow, next])).map(({ authorization }) => authorization)).toEqual([
    'Bearer fresh',
    'Bearer fresh',
  ]);
});

test('a job during which the process keeps dying is paused, and not lost', async () => {
  const { door, peer, share } = await sendingScene();
  const { providerId } = await share();
  await door.idle();
  await door.sql(
    `insert into outbox (kind, subject, destination, payload, leased, interruptions) values ('share.change', $1, $2, '{}', true, 2)`,
    [providerId, peer.server],
  );
  await expect
    .poll(() => door.sql("select last_error from outbox where not leased and run_at > now() + interval '5 minutes'"))
    .toEqual([{ last_error: expect.stringContaining('is paused') }]);
  expect(peer.noticeTypes()).toEqual([]);
  await door.retryNow();
  await door.idle();
  expect(peer.noticeTypes()).toEqual(['SHARE_CHANGE_PERMISSION']);
});
