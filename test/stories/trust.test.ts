import { describe, expect, test } from 'vitest';
import { SECRET, startPeer } from '../support/peer.js';
import { receivingScene } from '../support/scenes.js';

const befriend = async (door, peer) =>
  peer.acceptInvite(door, (await door.ok('POST', '/invites', { user: 'alice' })).token);
const criteriaOf = async (door) => (await door.get('/.well-known/ocm')).body.criteria;

describe('signatures', () => {
  test('a missing, stale, tampered or foreign one is refused, and nothing is stored', async () => {
    const { door, peer } = await receivingScene();
    const other = await startPeer();
    const swapBody = (request) => ({
      ...request,
      body: Buffer.from(request.body.toString().replace('Results', 'Revolts')),
    });
    const refusals = {
      'must sign': await peer.share(door, {}, { key: null }),
      's old': await peer.share(door, {}, { ageSeconds: 1200 }),
      's ahead': await peer.share(door, {}, { ageSeconds: -120 }),
      'does not match': await peer.share(door, {}, { tamper: swapBody }),
      'no usable key': await peer.share(door, {}, { key: other.key }),
      'does not verify': await peer.share(door, {}, { key: { ...other.key, kid: peer.key.kid } }),
      'same server': await peer.share(door, { owner: `tomas@${other.server}` }),
    };
    for (const [reason, { status, body }] of Object.entries(refusals))
      expect([status, body.message]).toEqual([401, expect.stringContaining(reason)]);
    expect(await door.items('/received')).toEqual([]);
    expect(other.requests).toEqual([]);
    expect((await peer.share(door, {}, { ageSeconds: -20 })).status).toBe(201);
  });

  test('the target is our public URL, whatever a proxy makes of it', async () => {
    const { door, peer } = await receivingScene();
    const viaProxy = (request) => ({
      ...request,
      url: `${door.url}/ocm/shares`,
      headers: { ...request.headers, 'x-forwarded-host': 'other.example.org' },
    });
    expect((await peer.post(`${door.url}/ocm/shares`, peer.shareFor(door))).status).toBe(401);
    expect((await peer.share(door, {}, { tamper: viaProxy })).status).toBe(201);
  });

  test('while we cannot tell whether a peer has keys, the answer is 503', async () => {
    const { door, peer } = await receivingScene();
    await peer.stop();
    const { status, headers, text } = await peer.share(door, {}, { key: null });
    expect([status, headers.has('retry-after')]).toEqual([503, true]);
    expect(text).not.toContain('refused');
  });

  test('a peer marked unsigned need not sign, but a signature that is there must verify', async () => {
    const { door, peer } = await receivingScene();
    await door.ok('PUT', `/peers/${peer.server}`, { unsigned: true });
    expect((await peer.share(door, {}, { key: (await startPeer()).key })).status).toBe(401);
    expect((await peer.share(door, {}, { key: null })).status).toBe(201);
    expect(await door.items('/received')).toMatchObject([{ verified: false }]);
  });

  test('OCM_REQUIRE_SIGNATURES refuses every unsigned request', async () => {
    const { door, peer } = await receivingScene({ env: { OCM_REQUIRE_SIGNATURES: 'true' }, peer: { keyless: true } });
    await door.ok('PUT', `/peers/${peer.server}`, { unsigned: true });
    const answers = [await peer.share(door), await befriend(door, peer), await peer.notify(door, 'ANYTHING')];
    expect(answers.map(({ status }) => status)).toEqual([401, 401, 401]);
    expect(await criteriaOf(door)).toEqual(['must-use-http-sig']);
  });
});

describe('a peer without keys', () => {
  test('can share only as a contact, and only what is on its own origin', async () => {
    const { door, peer } = await receivingScene({ peer: { keyless: true } });
    expect((await peer.share(door)).status).toBe(403);
    expect((await befriend(door, peer)).status).toBe(200);
    expect((await peer.share(door, { webdav: { uri: 'https://other.example.org/dav/1' } })).status).toBe(403);
    expect((await peer.share(door, { webdav: { uri: `${peer.origin}/dav/1` } })).status).toBe(201);
    expect(await door.items('/received')).toMatchObject([{ verified: false }]);
  });

  test('cannot be made to unshare without the secret while the share still opens', async () => {
    const { door, peer } = await receivingScene({ peer: { keyless: true } });
    await befriend(door, peer);
    await peer.share(door);
    peer.routes['PROPFIND /remote/dav/share-1'] = () => [207, '<multistatus xmlns="DAV:"><response/></multistatus>'];
    const unshare = async (sharedSecret) => {
      const { status } = await peer.notify(door, 'SHARE_UNSHARED', { providerId: 'share-1' }, { sharedSecret });
      return [status, (await door.items('/received'))[0].state];
    };
    expect(await unshare(undefined)).toEqual([201, 'pending']);
    await expect
      .poll(() => door.items('/outbox'))
      .toMatchObject([{ lastError: expect.stringContaining('still opens') }]);
    expect(await unshare('a guess')).toEqual([403, 'pending']);
    expect(await unshare(SECRET)).toEqual([201, 'unshared']);
  });
});

describe('rules', () => {
  test('a denied host is refused on any port, before it is contacted', async () => {
    const { door, peer } = await receivingScene();
    await door.ok('PUT', '/peers/LOCALHOST.:9', { trust: 'deny' });
    await door.ok('PUT', `/peers/${peer.server}`, { trust: 'allow' });
    expect([(await peer.share(door)).status, (await befriend(door, peer)).status]).toEqual([403, 403]);
    expect([peer.requests, await criteriaOf(door)]).toEqual([[], ['denylist']]);
    await door.ok('DELETE', '/peers/localhost:9');
    expect((await peer.share(door)).status).toBe(201);
  });

  test('an allow list names whole servers', async () => {
    const { door, peer } = await receivingScene({ env: { OCM_ACCEPT_FROM: 'allowlist' } });
    await door.ok('PUT', '/peers/localhost', { trust: 'allow' });
    expect([(await peer.share(door)).status, await criteriaOf(door)]).toEqual([403, ['allowlist']]);
    await door.ok('PUT', `/peers/${peer.server}`, { trust: 'allow', autoAccept: true });
    expect((await peer.share(door)).status).toBe(201);
    expect(await door.items('/received')).toMatchObject([{ state: 'accepted' }]);
    await expect.poll(peer.noticeTypes).toEqual(['SHARE_ACCEPTED']);
  });

  test("with contacts only, the sender must be this very recipient's contact", async () => {
    const { door, peer } = await receivingScene({ env: { OCM_ACCEPT_FROM: 'contacts' } });
    await door.ok('PUT', '/users/carol', { displayName: 'Carol' });
    expect([(await peer.share(door)).status, await criteriaOf(door)]).toEqual([403, ['must-invite']]);
    await befriend(door, peer);
    expect((await peer.share(door, { sender: `mira@${peer.server}` })).status).toBe(403);
    expect((await peer.share(door, { shareWith: `carol@${door.server}` })).status).toBe(403);
    expect((await peer.share(door)).status).toBe(201);
  });
});
