import { expect, test } from 'vitest';
import { answerOf, startFrontDoor } from '../support/front-door.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { shareWith } from '../support/scenes.js';
import { verifiedJwt } from '../support/stand-in.js';

test.each(['EdDSA', 'ES256', 'RS256'])(
  'invite, share, accept, token, change and revoke, signed with %s',
  async (alg) => {
    const a = await startFrontDoor({ users: ['alice'], env: { OCM_SIGNING_ALG: alg } });
    const b = await startFrontDoor({
      users: ['bob'],
      env: { OCM_ACCEPT_FROM: 'contacts', OCM_REQUIRE_SIGNATURES: 'true' },
    });
    const storage = await startProtocolServer();
    await a.ok('PUT', '/pairings/files', storage.pairing({ relay: false }));

    const invite = await a.ok('POST', '/invites', { user: 'alice' });
    const contact = await b.ok('POST', '/contacts', { user: 'bob', invite: invite.inviteString });
    expect(contact).toMatchObject({ address: `alice@${a.server}`, name: 'alice Example', email: 'alice@example.org' });
    const [{ address }] = await a.items('/contacts?user=alice');
    expect(address).toBe(`bob@${b.server}`);

    const created = await a.api('POST', '/shares', shareWith(address, { permissions: ['read', 'write'] }));
    expect(created).toMatchObject({ status: 201, body: { state: 'sent', mode: 'provisioned' } });
    const { providerId } = created.body;
    const sent = `/shares/${providerId}`;
    const [incoming] = await b.items('/received?user=bob');
    expect(incoming).toMatchObject({
      providerId,
      sender: `alice@${a.server}`,
      name: 'Plans',
      state: 'pending',
      verified: true,
    });

    const received = `/received/${incoming.id}`;
    await b.ok('POST', `${received}/accept`);
    await expect.poll(a.stateOf(sent)).toBe('accepted');

    const { url, authorization } = await b.ok('POST', `${received}/access`);
    expect(url).toBe(`${storage.origin}/dav/${providerId}`);
    const { header, claims } = await verifiedJwt(authorization.slice('Bearer '.length));
    expect(header).toMatchObject({ typ: 'at+jwt', alg });
    expect(claims).toMatchObject({ iss: a.origin, sub: 'alice', aud: address, client_id: providerId });
    const open = async () => answerOf(await fetch(url, { headers: { authorization } }));
    expect((await open()).body).toEqual({ resource: 'projects/plans', permissions: ['read', 'write'] });

    await a.ok('PATCH', sent, { permissions: ['read'] });
    await expect.poll(async () => (await b.ok('GET', received)).permissions).toEqual(['read']);
    expect((await open()).body.permissions).toEqual(['read']);

    expect((await a.ok('DELETE', sent)).state).toBe('revoked');
    await a.idle();
    expect(await b.stateOf(received)()).toBe('unshared');
    expect((await open()).status).toBe(401);
    expect((await b.api('POST', `${received}/access`)).status).toBe(409);

    const logs = JSON.stringify([a.logs, b.logs]);
    for (const secret of [invite.token, authorization.slice(-40), a.env.OCM_ADMIN_TOKEN])
      expect(logs).not.toContain(secret);
  },
);

test('two users of one front door can share, decline and revoke', async () => {
  const door = await startFrontDoor({ users: ['alice', 'bob'] });
  const storage = await startProtocolServer();
  await door.ok('PUT', '/pairings/files', storage.pairing());
  const first = await door.ok('POST', '/shares', shareWith(`bob@${door.server}`));
  const second = await door.ok('POST', '/shares', shareWith(`bob@${door.server}`));
  const [, older] = await door.items('/received?user=bob');

  await door.ok('POST', `/received/${older.id}/decline`);
  await door.ok('DELETE', `/shares/${second.providerId}`);
  await door.idle();
  expect(await door.stateOf(`/shares/${first.providerId}`)()).toBe('declined');
  expect((await door.items('/received')).map(({ state }) => state)).toEqual(['unshared', 'declined']);
  expect(storage.records.size).toBe(0);
});

test('a share for nobody fails with the reason that the other front door gave', async () => {
  const a = await startFrontDoor({ users: ['alice'] });
  const b = await startFrontDoor();
  await a.ok('PUT', '/pairings/files', (await startProtocolServer()).pairing());
  const { status, body } = await a.api('POST', '/shares', shareWith(`nobody@${b.server}`));
  expect(status).toBe(422);
  expect(body.detail).toContain(`sending the share to ${b.server}`);
  expect(body.detail).toContain('answered 400 "there is no user "nobody" here"');
});
