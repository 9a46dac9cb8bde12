// backup-v1.backup is never made again: each later release and migration must restore it, and work on what it holds.
// backup-v1.json has the example secrets that go with it.
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { frontDoorEnvironment, managementClient, startFrontDoor } from '../support/front-door.js';
import { SECRET, startPeer } from '../support/peer.js';
import { startProtocolServer } from '../support/protocol-server.js';
import { movableClock } from '../support/resources.js';
import { verifiedJwt } from '../support/stand-in.js';
import { newVisitor } from '../support/visitor.js';
import { contentsOf, newPath, restoreFrom } from './databases.js';

const BACKUP = fileURLToPath(new URL('../fixtures/backup-v1.backup', import.meta.url));
const known = JSON.parse(readFileSync(new URL('../fixtures/backup-v1.json', import.meta.url), 'utf8'));
const environment = () => frontDoorEnvironment({ OCM_SECRET_KEY: known.secretKey });

test('the backup of the first release restores to the tables that a new database has', async () => {
  const [env, fresh] = [await environment(), await startFrontDoor()];
  const { rows, leftOut } = await restoreFrom(BACKUP, env);
  expect([Object.keys(rows).length, Math.min(...Object.values(rows)), leftOut]).toEqual([19, 1, []]);
  const { constraints, indexes, kysely_migration } = await contentsOf(fresh.env);
  expect(await contentsOf(env)).toMatchObject({ constraints, indexes, kysely_migration });
});

/** A front door on the backup, a minute after it was made, and with its addresses moved to this test's ports. */
async function restoredScene() {
  const text = gunzipSync(readFileSync(BACKUP)).toString();
  const clock = movableClock();
  clock.advance((Date.parse(JSON.parse(text.split('\n')[0]).createdAt) - Date.now()) / 1000 + 60);
  const [env, peer, storage] = [await environment(), await startPeer({ clock }), await startProtocolServer({ clock })];
  const moved = {
    [known.servers.door]: new URL(env.OCM_PUBLIC_URL).host,
    [known.servers.peer]: peer.server,
    [known.servers.storage]: storage.server,
  };
  const file = await newPath();
  await writeFile(file, gzipSync(text.replace(/localhost:\d+/g, (server) => moved[server])));
  await restoreFrom(file, env);
  return { peer, storage, door: await startFrontDoor({ env, clock }) };
}

test('a front door goes on from that backup', async () => {
  const { door, peer, storage } = await restoredScene();
  const named = async (path) => Object.fromEntries((await door.items(path)).map((item) => [item.name, item]));

  // The message that was waiting.
  await door.retryNow();
  await door.idle();
  const { Plans, Drafts, Minutes } = await named('/shares');
  expect([Plans.state, Drafts.state, Minutes.state]).toEqual(['accepted', 'revoked', 'sent']);
  expect((await peer.exchange(door, peer.secretOf(Minutes.providerId))).status).toBe(200);

  const { header, claims } = await verifiedJwt((await peer.exchange(door, known.liveSecret)).body.access_token);
  expect(header.kid).toBe(`${door.origin}/ocm#${known.signingKey}`);
  expect(claims).toMatchObject({ sub: 'alice', aud: `tomas@${peer.server}`, client_id: Plans.providerId });
  expect((await peer.exchange(door, known.endedSecret)).body.error).toBe('invalid_grant');

  const { Results, Offers } = await named('/received?user=alice');
  const access = (id, body) => door.ok('POST', `/received/${id}/access`, body);
  expect(await access(Results.id)).toMatchObject({
    url: `${peer.origin}/remote/dav/share-1`,
    authorization: 'Bearer token-1',
  });
  expect([Offers.state, peer.seen('/ocm/token')]).toEqual(['declined', []]);
  await access(Results.id, { renew: true });
  const { Seminar } = await named('/received?user=zoe');
  await door.ok('POST', `/received/${Seminar.id}/accept`);
  await access(Seminar.id);
  expect(peer.bodies('/ocm/token').map(({ code }) => code)).toEqual([SECRET, 'the-secret-of-the-group']);

  const [request] = await door.items('/requests');
  const { providerId } = await door.ok('POST', `/requests/${request.id}/approve`);
  await door.idle();
  expect(storage.records.get(providerId)).toMatchObject({ shareWith: `uma@${peer.server}` });

  expect((await peer.acceptInvite(door, known.inviteToken)).body).toMatchObject({ userID: 'zoe', name: 'Zoë O’Šea' });
  expect((await door.items('/contacts')).map(({ user }) => user).sort()).toEqual(['alice', 'zoe']);
  expect(await door.ok('GET', '/groups/lab')).toMatchObject({ members: ['alice', 'zoe'] });
  expect(await door.ok('GET', '/peers/*.spam.example')).toMatchObject({ trust: 'deny' });
  expect(Object.keys(await named('/pairings'))).toEqual(['files', 'notebooks']);

  const reports = managementClient(door.url, known.apiToken);
  expect((await reports.api('DELETE', `/shares/${Plans.providerId}`)).status).toBe(403);
  await door.ok('DELETE', `/shares/${Plans.providerId}`);
  const history = (await reports.items(`/audit?subject=${Plans.providerId}`)).map(({ action }) => action);
  expect([history.at(0), history.at(-1)]).toEqual(['share.revoked', 'share.created']);

  const visitor = newVisitor(door.origin);
  expect((await visitor.open(`/login/link?token=${known.loginLinkToken}`)).text).toContain('Zoë O’Šea');
  visitor.cookies.set(`localhost frontdoor${new URL(door.origin).port}-login`, known.loginCookie);
  expect((await visitor.open('/account')).text).toContain('alice Example');
});
