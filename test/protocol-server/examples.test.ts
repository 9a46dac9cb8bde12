import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startExample } from '../support/example.js';
import { answerOf, startFrontDoor } from '../support/front-door.js';
import { startTestGateway, twoInstitutions, writeTree } from '../support/gateway.js';
import { startPeer } from '../support/peer.js';
import { tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

test('the published types import no package, and nothing from outside the library', () => {
  const names = new Set(['./index.js']);
  for (const name of names) {
    const file = new URL(`../../dist/src/protocol-server/${name.replace(/js$/, 'd.ts')}`, import.meta.url);
    for (const [, next] of readFileSync(file, 'utf8').matchAll(/(?:from |import\(|types=)['"](.+?)['"]/g)) {
      expect(next).toMatch(/^\.\/[\w-]+\.js$/);
      names.add(next);
    }
  }
  expect(names).toContain('./types.js');
});

test('the notes server serves a second front door in each mode, and refuses after a revocation', async () => {
  const { a, share } = await twoInstitutions();
  const { origin } = await startExample('notes.mjs', a);
  const note = { resource: 'welcome', resourceType: 'file' };
  for (const mode of ['introspected', 'self-contained', 'provisioned']) {
    await a.ok('PUT', '/pairings/notes', {
      protocols: { webdav: { uri: `${origin}/notes`, relay: false } },
      modes: [mode],
      integrationApi: `${origin}/ocm-ip`,
      domain: new URL(origin).host,
    });
    const sent = await share(note);
    const { url, authorization } = await sent.access();
    const read = async () => answerOf(await fetch(url, { headers: { authorization } }));
    expect([sent.mode, (await read()).text]).toEqual([mode, 'Hello from a Protocol Server.\n']);
    await a.ok('DELETE', sent.path);
    await a.idle();
    if (mode === 'provisioned') expect((await read()).status).toBe(401);
  }
  await expect(share({ ...note, resource: 'other' })).rejects.toThrow('there is no such note');
});

test('the web app opens from a posted form, whose token also reads the files, until the revocation', async () => {
  const [door, peer] = [await startFrontDoor({ users: ['alice'] }), await startPeer()];
  peer.discovery.resourceTypes[1].protocols['webapp-receive'] = { targets: ['blank'] };
  const { origin } = await startExample('app.mjs', door);
  const root = await writeTree(await tempFolder(), { 'projects/plans/a.txt': 'first' });
  await door.ok('PUT', '/pairings/files', (await startTestGateway([{ url: door.origin, root }])).pairing);
  const pairing = { protocols: { webapp: { uri: `${origin}/open` } }, integrationApi: `${origin}/ocm-ip` };
  await door.ok('PUT', '/pairings/app', { ...pairing, modes: ['provisioned'] });
  const fields = { name: '<b>Plans', protocols: ['webdav', 'webapp'] };
  const { providerId } = await door.ok('POST', '/shares', shareWith(`tomas@${peer.server}`, fields));

  const { webapp, webdav } = peer.bodies('/ocm/shares')[0].protocol;
  const { access_token } = (await peer.exchange(door, webapp.sharedSecret)).body;
  const open = () =>
    fetch(webapp.uri, { method: 'POST', body: new URLSearchParams({ access_token }), redirect: 'manual' });
  const { status, headers } = await open();
  expect([status, headers.get('location')]).toEqual([303, `/shares/${providerId}`]);
  const page = () =>
    fetch(origin + headers.get('location'), { headers: { cookie: headers.get('set-cookie').split(';')[0] } });
  const file = () => fetch(`${webdav.uri}/a.txt`, { headers: { authorization: `Bearer ${access_token}` } });
  expect(await (await page()).text()).toBe(`<h1>&lt;b&gt;Plans</h1><p>tomas@${peer.server} may read.</p>`);
  expect(await (await file()).text()).toBe('first');

  await door.ok('DELETE', `/shares/${providerId}`);
  await door.idle();
  for (const attempt of [open, page, file]) expect((await attempt()).status).toBe(401);
});
