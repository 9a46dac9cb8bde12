// After an outage, both sides agree on whether a share is live.

import { describe, expect, test } from 'vitest';
import { arrive, listFolder } from '../pages/scenes.js';
import { startFrontDoor } from '../support/front-door.js';
import { receivingScene, twoDoorScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';

const DAY = 86_400;

test.each([404, 403, 401])(
  'an unsigned unshare ends a share only if its keyless sender answers %i for days',
  async (status) => {
    const { door, peer, clock } = await receivingScene({ peer: { keyless: true, codeFlow: false } });
    await door.ok('PUT', `/peers/${peer.server}`, { unsigned: true });
    listFolder(peer, []);
    const path = await arrive(door, peer);
    await door.ok('DELETE', `/peers/${peer.server}`);
    await door.idle();
    const refuse = async () => {
      peer.routes['PROPFIND /remote/dav/share-1'] = () => [status];
      await peer.notify(door, 'SHARE_UNSHARED', { providerId: 'share-1' });
    };
    const settled = () => expect.poll(() => door.sql('select from outbox where leased or run_at <= now()')).toEqual([]);
    const after = async (seconds) => {
      await settled();
      clock.advance(seconds);
      await door.retryNow();
      await settled();
      return door.ok('GET', path);
    };

    await refuse();
    expect(await after(2 * DAY)).toMatchObject({
      state: 'accepted',
      available: false,
      reportedEndedAt: expect.any(String),
    });
    peer.routes['*'] = () => [status];
    await (await signedIn(door, 'alice')).open(`${path}?path=sub`);
    expect(await door.ok('GET', path)).toHaveProperty('reportedEndedAt');
    // The maintenance is over, and the next begins with a clean slate.
    listFolder(peer, []);
    expect(await after(3600)).toMatchObject({ state: 'accepted', available: true });
    await expect.poll(async () => (await door.retryNow()) && door.sql('select from outbox')).toEqual([]);
    await refuse();
    expect((await after(2 * DAY)).state).toBe('accepted');
    expect((await after(DAY)).state).toBe('unshared');
  },
);

describe("an extension that reaches the recipient's server after the old date", () => {
  test.each([
    ['a later date', 30 * DAY],
    ['no date', undefined],
  ])('reopens the share there, with %s', async (_name, seconds) => {
    const { a, b, clock, share, settle } = await twoDoorScene();
    await b.ok('PUT', '/groups/lab', { displayName: 'Lab', members: ['bob', 'carol'] });
    const made = [
      await share('bob', { expiresAt: clock.in(DAY) }),
      await share('lab', { shareType: 'group', expiresAt: clock.in(DAY) }),
    ];
    for (const { id } of await b.items('/received?user=bob')) await b.ok('POST', `/received/${id}/accept`);
    await settle();
    await b.stop();

    const expiresAt = seconds ? `${clock.in(seconds).slice(0, 19)}.000Z` : null;
    for (const { path } of made) await a.ok('PATCH', path, { expiresAt });
    clock.advance(5 * DAY);
    // An outage of any length gives no change up.
    await a.sql("update outbox set created_at = now() - interval '5 days'");
    await expect.poll(() => a.sql("select from outbox where kind = 'share.change' and attempts > 1")).toHaveLength(2);
    await a.sql("update outbox set run_at = now() + interval '1 hour' where not leased");
    const back = await startFrontDoor({ env: b.env, clock });
    await expect
      .poll(() => back.sql("select from received where state <> 'expired' and expires_at < $1", [clock()]))
      .toEqual([]);
    await expect.poll(async () => (await a.retryNow()) && a.sql('select last_error from outbox')).toEqual([]);

    const seen = (await back.items('/received')).map(({ user, state, expiresAt }) => [user, state, expiresAt]);
    expect(seen.sort()).toEqual([
      ['bob', 'accepted', expiresAt],
      ['bob', 'accepted', expiresAt],
      ['carol', 'pending', expiresAt],
    ]);
    for (const { id } of await back.items('/received?user=bob')) await back.ok('POST', `/received/${id}/access`);
  });

  test.each([
    ['it was unshared meanwhile', ({ door, peer }) => peer.notify(door, 'SHARE_UNSHARED', { providerId: 'share-1' })],
    ['its user was removed', ({ door }) => door.ok('DELETE', '/users/alice')],
  ])('reopens nothing if %s', async (_name, act) => {
    const { door, peer, clock } = await receivingScene();
    const path = await arrive(door, peer, { expiration: Math.floor(clock() / 1000) + 60 });
    clock.advance(120);
    await expect.poll(() => door.sql('select state from received')).toEqual([{ state: 'expired' }]);
    await act({ door, peer });
    await peer.notify(door, 'SHARE_CHANGE_PERMISSION', { providerId: 'share-1', expiration: 4_000_000_000 });
    expect(await door.stateOf(path)()).toBe('expired');
  });

  test('waits for room, if the share was unanswered', async () => {
    const { door, peer, clock } = await receivingScene({ env: { OCM_MAX_PENDING: '1' } });
    await peer.share(door, { expiration: Math.floor(clock() / 1000) + 60 });
    clock.advance(120);
    await expect.poll(() => door.sql('select state from received')).toEqual([{ state: 'expired' }]);
    const second = await arrive(door, peer, { providerId: 'share-2' }, { accept: false });
    const extend = async () =>
      (await peer.notify(door, 'SHARE_CHANGE_PERMISSION', { providerId: 'share-1', expiration: 0 })).status;
    expect(await extend()).toBe(429);
    await door.ok('POST', `${second}/accept`);
    expect([await extend(), (await door.items('/received?state=pending')).length]).toEqual([201, 1]);
  });
});
