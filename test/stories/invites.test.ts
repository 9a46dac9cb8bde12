import { describe, expect, test } from 'vitest';
import { startPeer } from '../support/peer.js';
import { receivingScene } from '../support/scenes.js';

const invite = (door, fields) => door.ok('POST', '/invites', { user: 'alice', ...fields });

describe('as the inviter', () => {
  test('an invite is accepted once, and makes a contact with the id as given', async () => {
    const { door, peer } = await receivingScene();
    const { token, inviteString, link } = await invite(door);
    expect(Buffer.from(inviteString, 'base64url').toString()).toBe(`${token}@${door.server}`);
    expect((await door.get(link.slice(door.origin.length))).text).toContain(inviteString);

    const own = await door.api('POST', '/contacts', { user: 'alice', invite: link });
    expect([own.status, own.body.detail]).toEqual([400, expect.stringContaining('your own invite')]);

    const tomas = { userID: 'u42@https://idp.example.org' };
    const inviter = { userID: 'alice', email: 'alice@example.org', name: 'alice Example' };
    expect(await peer.acceptInvite(door, token, tomas)).toMatchObject({ status: 200, body: inviter });
    expect(await peer.acceptInvite(door, token, tomas)).toMatchObject({ status: 409, body: inviter });
    const latecomer = await peer.acceptInvite(door, token, { userID: 'mira' });
    expect([latecomer.status, latecomer.body.userID]).toEqual([409, undefined]);

    const address = `${tomas.userID}@${peer.server}`;
    expect(await door.items('/contacts?user=alice')).toMatchObject([{ address, name: 'Tomas' }]);
    const listed = await door.items('/invites');
    expect(listed).toMatchObject([{ state: 'accepted', acceptedBy: address }]);
    expect(JSON.stringify([listed, door.logs])).not.toContain(token);
    await door.ok('DELETE', `/contacts/${encodeURIComponent(address)}?user=alice`);
    expect(await door.items('/contacts')).toEqual([]);
  });

  test('of many who accept at once, one wins', async () => {
    const { door, peer } = await receivingScene();
    const { token } = await invite(door);
    const answers = await Promise.all(['a', 'b', 'c', 'd'].map((userID) => peer.acceptInvite(door, token, { userID })));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
    expect(await door.items('/contacts')).toHaveLength(1);
  });

  test('an unknown, withdrawn or expired invite gets 400', async () => {
    const { door, peer, clock } = await receivingScene();
    const withdrawn = await invite(door);
    const expired = await invite(door, { expiresAt: clock.in(60) });
    await door.ok('DELETE', `/invites/${withdrawn.id}`);
    clock.advance(60);
    for (const token of ['unknown', withdrawn.token, expired.token]) {
      expect((await peer.acceptInvite(door, token)).status).toBe(400);
      expect((await door.get(`/wayf?token=${token}`)).status).toBe(404);
    }
    expect((await door.items('/invites?user=alice')).map(({ state }) => state)).toEqual(['expired', 'withdrawn']);
  });

  test("an acceptance in another server's name is refused, and leaves the invite open", async () => {
    const { door, peer } = await receivingScene();
    const other = await startPeer();
    const { token } = await invite(door);
    expect((await other.acceptInvite(door, token, { recipientProvider: peer.server })).status).toBe(401);
    expect((await peer.acceptInvite(door, token, {}, { key: null })).status).toBe(401);
    expect((await peer.acceptInvite(door, token, { recipientProvider: 'localhost' })).status).toBe(200);
    expect(await door.items('/contacts')).toMatchObject([{ address: `tomas@${peer.server}` }]);
  });
});

describe('as the invitee', () => {
  const accept = (door, text) => door.api('POST', '/contacts', { user: 'alice', invite: text });
  const stringOf = (peer, encoding = 'base64url') => Buffer.from(`k7~p2@${peer.server}`).toString(encoding);

  test('strings and links all lead to one contact', async () => {
    const { door, peer } = await receivingScene();
    const links = [
      `${peer.origin}/wayf?token=k7~p2`,
      `${door.origin}/invite/accept?token=k7~p2&providerDomain=${peer.server}`,
    ];
    for (const text of [stringOf(peer), stringOf(peer, 'base64'), ...links]) {
      expect(await accept(door, text)).toMatchObject({
        status: 201,
        body: { address: `tomas@${peer.server}`, name: 'Tomas' },
      });
    }
    const sent = {
      recipientProvider: door.server,
      token: 'k7~p2',
      userID: 'alice',
      email: 'alice@example.org',
      name: 'alice Example',
    };
    expect(peer.bodies('/ocm/invite-accepted')).toEqual([sent, sent, sent, sent]);
    expect(await door.items('/contacts')).toHaveLength(1);
  });

  test("the inviting server's refusal is passed on, and makes no contact", async () => {
    const { door, peer } = await receivingScene();
    for (const [theirs, ours] of [
      [400, 400],
      [404, 400],
      [403, 403],
      [409, 409],
      [500, 502],
      [200, 502],
    ]) {
      peer.routes['POST /ocm/invite-accepted'] = () => [theirs, { message: 'no to k7~p2' }];
      const { status, text } = await accept(door, stringOf(peer));
      expect([theirs, status]).toEqual([theirs, ours]);
      expect(text).not.toContain('k7~p2');
    }
    expect((await accept(door, 'not an invite!')).status).toBe(400);
    expect(await door.items('/contacts')).toEqual([]);
  });

  test('an acceptance whose answer was lost can be finished', async () => {
    const { door, peer } = await receivingScene();
    peer.routes['POST /ocm/invite-accepted'] = () => [409, { userID: 'tomas', name: 'Tomas' }];
    expect((await accept(door, stringOf(peer))).status).toBe(201);
    expect((await accept(door, stringOf(peer))).status).toBe(409);
  });
});
