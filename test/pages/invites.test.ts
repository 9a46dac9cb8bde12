import { generateKeyPairSync, sign } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readListing } from '../../src/directory-services/index.js';
import { startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { freePort, movableClock, tempFolder } from '../support/resources.js';
import { receivingScene } from '../support/scenes.js';
import { newVisitor, signedIn } from '../support/visitor.js';
import { refreshed, startDirectory, startReplica } from './scenes.js';

const base64 = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

function signedListing(listing, { privateKey }, alg = 'EdDSA') {
  const [header, payload] = [base64({ alg }), base64(listing)];
  const signature = sign(alg === 'EdDSA' ? null : 'sha256', Buffer.from(`${header}.${payload}`), {
    key: privateKey,
    dsaEncoding: 'ieee-p1363',
  });
  return { protected: header, payload, signature: signature.toString('base64url') };
}

describe('the WAYF page', () => {
  test("leads to the chosen server's own dialog, and otherwise gives the invite to paste", async () => {
    const { door, peer, clock } = await receivingScene();
    expect((await door.get('/.well-known/ocm')).body).toMatchObject({
      capabilities: expect.arrayContaining(['invite-wayf']),
      inviteAcceptDialog: '/invite/accept',
    });
    const { link, token, inviteString } = await door.ok('POST', '/invites', { user: 'alice' });
    const guest = newVisitor(door.origin);
    const { text, formAt } = await guest.open(link);
    expect(text).toContain('alice Example invites you');
    const choose = (server, dialog = undefined) => {
      peer.discovery.inviteAcceptDialog = dialog;
      clock.advance(301);
      return guest.request('/wayf', { form: { ...formAt('/wayf').fields, server } });
    };

    const target = `${peer.origin}/accept?app=ocm&token=${token}&providerDomain=${encodeURIComponent(door.server)}`;
    for (const typed of [
      ` ${peer.server} `,
      `tomas@${peer.server}`,
      `${peer.origin}/index.php/apps/files?dir=/`,
      `${peer.origin}/login`,
    ])
      expect([typed, (await choose(typed, '/accept?app=ocm')).location]).toEqual([typed, target]);
    expect((await choose(peer.server, `${peer.origin}/accept?app=ocm`)).location).toBe(target);

    for (const dialog of [undefined, 'https://elsewhere.example/accept', 'javascript:1']) {
      const answer = await choose(peer.server, dialog);
      expect([answer.location, answer.text]).toEqual([
        null,
        expect.stringMatching(`cannot take you straight.*${inviteString}`),
      ]);
    }
    const silent = await choose(`localhost:${await freePort()}`);
    expect(silent.text).toMatch(new RegExp(`found no Open Cloud Mesh server.*${inviteString}`));
    expect(silent.text).not.toContain('refused');
    expect((await choose('my university')).formAt('/wayf').fields.server).toBe('my university');

    await door.ok('PUT', `/peers/${peer.server}`, { trust: 'deny' });
    expect((await choose(peer.server, '/accept')).status).toBe(403);
    clock.advance(30 * 86_400);
    expect((await choose(peer.server, '/accept')).status).toBe(404);
  });
});

describe('Directory Services', () => {
  const key = generateKeyPairSync('ed25519');
  const listing = {
    federation: 'Signed Mesh',
    servers: [{ url: 'https://Drive.Zurich.example:443/', displayName: 'Hochschule Zürich' }],
  };

  async function keyFile(content) {
    const path = join(await tempFolder(), 'key');
    await writeFile(path, content);
    return path;
  }

  test('their lists are joined and searched, and the last good copy outlasts an outage and a restart', async () => {
    const clock = movableClock();
    const plain = await startDirectory([
      { url: 'https://cloud.hill.example', displayName: 'Hill College' },
      { url: 'https://cloud.denied.example:8443', displayName: 'Denied' },
      { url: 'not a server' },
      ...listing.servers,
    ]);
    const signed = await startDirectory([]);
    signed.routes['GET /servers'] = () => [200, signedListing(listing, key)];
    const pem = await keyFile(key.publicKey.export({ type: 'spki', format: 'pem' }));
    const door = await startFrontDoor({
      clock,
      users: ['alice'],
      env: { OCM_DIRECTORY_SERVICES: `${plain.url} ${signed.url},key=${pem}` },
    });
    await door.ok('PUT', '/peers/*.denied.example', { trust: 'deny' });
    await refreshed(door, 2);
    const { token } = await door.ok('POST', '/invites', { user: 'alice' });
    const found = async (q = '', at = door) => {
      const { text } = await at.get(`/wayf?${new URLSearchParams({ token, q })}`);
      return [...text.matchAll(/<button[^>]* name="server" value="(.*?)"/g)].map(([, server]) => server);
    };
    const both = ['cloud.hill.example', 'drive.zurich.example'];
    expect([await found(), await found('ZURICH hoch'), await found('signed'), await found('%')]).toEqual([
      both,
      [both[1]],
      [both[1]],
      [],
    ]);

    plain.routes['GET /servers'] = () => [503];
    signed.routes['GET /servers'] = () => [200, signedListing({ servers: [] }, generateKeyPairSync('ed25519'))];
    clock.advance(3600);
    await expect.poll(() => door.logs.filter(({ directoryService }) => directoryService)).toHaveLength(2);
    await door.stop();
    const restarted = await startReplica(door, { clock });
    expect(await found('', restarted)).toEqual(both);

    plain.routes['GET /servers'] = () => [200, { servers: [{ url: 'new.example' }] }];
    clock.advance(60);
    await expect.poll(() => found('', restarted)).toEqual([both[1], 'new.example']);
  });

  test('one that is marked is an allow list, under the deny rules', async () => {
    const clock = movableClock();
    const [member, outsider] = [await startPeer({ clock }), await startPeer({ clock })];
    const [trusted, other] = [await startDirectory([]), await startDirectory([{ url: outsider.origin }])];
    const list = (servers) => {
      trusted.routes['GET /servers'] = () => [200, signedListing({ servers }, key)];
    };
    list([{ url: member.origin }]);
    const jwks = await keyFile(JSON.stringify({ keys: [key.publicKey.export({ format: 'jwk' })] }));
    const env = {
      OCM_ACCEPT_FROM: 'allowlist',
      OCM_DIRECTORY_SERVICES: `${trusted.url},key=${jwks},allow,${other.url}`,
    };
    const door = await startFrontDoor({ env, clock, users: ['alice'] });
    await refreshed(door, 2);
    const status = async (peer) => (await peer.share(door, { providerId: crypto.randomUUID() })).status;
    expect([await status(member), await status(outsider)]).toEqual([201, 403]);
    const verdict = async ({ server }) => (await door.ok('POST', '/doctor', { server })).findings.at(-1).level;
    expect([await verdict(member), await verdict(outsider)]).toEqual(['ok', 'warning']);
    await door.ok('PUT', `/peers/${member.server}`, { trust: 'deny' });
    expect(await status(member)).toBe(403);
    await door.ok('DELETE', `/peers/${member.server}`);
    list([]);
    clock.advance(3600);
    await expect.poll(() => status(member)).toBe(403);
  });

  const read = (document, ...keys) =>
    readListing(
      Buffer.from(typeof document === 'string' ? document : JSON.stringify(document)),
      keys.map(({ publicKey }) => publicKey),
    );

  test('each form of JWS is read, under any of the keys', async () => {
    const [ec, rsa] = [
      generateKeyPairSync('ec', { namedCurve: 'P-256' }),
      generateKeyPairSync('rsa', { modulusLength: 2048 }),
    ];
    const { payload, ...signature } = signedListing(listing, rsa, 'RS256');
    for (const document of [
      signedListing(listing, key),
      Object.values(signedListing(listing, ec, 'ES256')).join('.'),
      { payload, signatures: [signature] },
    ]) {
      expect(await read(document, key, ec, rsa)).toEqual({
        federation: 'Signed Mesh',
        servers: new Map([['drive.zurich.example', 'Hochschule Zürich']]),
      });
    }
  });

  test.each([
    ['it is not signed', listing, [key]],
    ['does not fit', { ...signedListing(listing, key), payload: base64({ servers: [] }) }, [key]],
    ['does not fit', { ...signedListing(listing, key), protected: base64({ alg: 'none' }), signature: '' }, [key]],
    ['give its key', signedListing(listing, key), []],
    ['no list', { federation: 'x' }, []],
    ['none of its servers', { servers: [{ address: 'x.example' }] }, []],
    ['not valid JSON', '<html>', []],
  ])('a copy is not taken: %s', (words, document, keys) => expect(read(document, ...keys)).rejects.toThrow(words));
});

describe('contacts', () => {
  test('an invite is accepted only on the button, from a link or pasted', async () => {
    const { door, peer } = await receivingScene();
    const alice = await signedIn(door, 'alice');
    const linked = await alice.open(`/invite/accept?token=k7&providerDomain=${peer.server}`);
    const paste = await alice.open('/invite/accept');
    const pasted = await paste.submit('/invite/accept', {
      invite: `${Buffer.from(`k7@${peer.server}`).toString('base64')}\r\n`,
    });
    expect(pasted.text).toContain(`Someone at ${peer.server} invites you`);
    expect(pasted.formAt('/invite/accept')).toEqual(linked.formAt('/invite/accept'));
    expect((await paste.submit('/invite/accept', { invite: 'hello there!' })).text).toMatch(
      /That is no invite.*hello there!/,
    );
    expect(peer.requests).toEqual([]);

    const contacts = await linked.submit('/invite/accept');
    expect(contacts.text).toContain(`Tomas tomas@${peer.server}`);
    expect(peer.bodies('/ocm/invite-accepted')).toMatchObject([{ token: 'k7', userID: 'alice' }]);
    expect((await contacts.submit('/contacts/remove')).text).toContain('No contacts yet');
    peer.routes['POST /ocm/invite-accepted'] = () => [400];
    expect((await linked.submit('/invite/accept')).text).toContain('unknown or has expired; ask for a new one');
  });

  test('an invite is shown once, and can be withdrawn', async () => {
    const { door } = await receivingScene();
    const alice = await signedIn(door, 'alice');
    const [link] = /http\S+wayf\S+/.exec((await (await alice.open('/contacts')).submit('/invites')).text);
    expect((await alice.open(link)).status).toBe(200);
    expect((await (await alice.open('/contacts')).submit('/withdraw')).text).toContain('Withdrawn');
    expect((await alice.open(link)).status).toBe(404);
    expect((await door.api('POST', '/invites', { user: 'alice', email: 'a@b.example' })).body.detail).toContain(
      'sends no mail',
    );
  });
});
