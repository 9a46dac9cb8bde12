import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { answerOf, startFrontDoor } from '../support/front-door.js';
import { startTestGateway, twoInstitutions, writeTree } from '../support/gateway.js';
import { startPeer } from '../support/peer.js';
import { freePort, tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';

const PACKAGE = fileURLToPath(new URL('../..', import.meta.url));
const PAGE = readFileSync(join(PACKAGE, 'docs/protocol-server.md'), 'utf8');

/** Runs an example of the manual in a project of its own, which has this package installed. */
async function startExample(name, door) {
  const code = PAGE.split(`\`\`\`js\n// ${name}\n`)[1].split('```')[0];
  expect(code.trim().split('\n').length).toBeLessThanOrEqual(30);
  const [cwd, port] = [await tempFolder(), await freePort()];
  await mkdir(join(cwd, 'node_modules'));
  await symlink(PACKAGE, join(cwd, 'node_modules/ocm-frontdoor'));
  for (const other of ['hono', '@hono'])
    await symlink(join(PACKAGE, 'node_modules', other), join(cwd, 'node_modules', other));
  await writeFile(join(cwd, name), code);
  const env = { PORT: String(port), OCM_URL: door.origin };
  const child = spawn(process.execPath, [name], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  onTestFinished(() => child.kill() && ended);
  expect(String(await Promise.race([once(child.stdout, 'data'), ended]))).toBe('ready\n');
  return `http://localhost:${port}`;
}

test('the notes server serves a second front door in each mode, and refuses after a revocation', async () => {
  const { a, share } = await twoInstitutions();
  const origin = await startExample('notes.mjs', a);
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
  const origin = await startExample('app.mjs', door);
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
