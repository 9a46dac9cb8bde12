import { readFile, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ADMIN_TOKEN } from '../support/front-door.js';
import { readTree, startTestGateway, twoInstitutions, writeTree } from '../support/gateway.js';
import { cliWith, complaintOf, startCommand } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { receivingScene } from '../support/scenes.js';

async function commandLine(door) {
  const [cwd, env] = [await tempFolder(), { OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN }];
  return { cwd, env, ...cliWith(env, { cwd }) };
}

test('ls, get and put work on a folder and a single file at the gateway', async () => {
  const files = { 'a 100% #ü?.txt': 'first', 'deep/': '', 'deep/b.txt': 'second', 'empty/': '' };
  const root = await tempFolder();
  await writeTree(join(root, 'plans'), { 'deep/': '', ...files });
  const { a, b, share } = await twoInstitutions();
  await a.ok('PUT', '/pairings/files', (await startTestGateway([{ url: a.origin, root }])).pairing);
  await share({ permissions: ['read', 'write'] });
  await share({ resource: 'plans/deep/b.txt', resourceType: 'file', name: '../b.txt' });
  const [file, folder] = (await b.items('/received')).map(({ id }) => id);
  const { cwd, run, text, json } = await commandLine(b);

  expect((await json('received', 'ls', folder)).items).toMatchObject([
    { name: 'a 100% #ü?.txt', type: 'file', size: 5 },
    { name: 'deep', type: 'folder' },
    { name: 'empty' },
  ]);
  expect(await json('received', 'get', folder)).toEqual({ path: 'Plans', files: 2, bytes: 11 });
  expect(await readTree(join(cwd, 'Plans'))).toEqual(files);
  expect(await text('received', 'get', folder, 'deep/b.txt', '-o', '-')).toBe('second');
  expect(complaintOf(await run('received', 'get', folder, 'nothing'))).toContain('does not have "nothing"');

  // The sender's name for it leads nowhere else.
  await writeFile(join(cwd, '_._b.txt'), 'mine');
  expect(complaintOf(await run('received', 'get', file))).toContain('--force');
  await text('received', 'get', file, '--force');
  expect(await readFile(join(cwd, '_._b.txt'), 'utf8')).toBe('second');
  expect(complaintOf(await run('received', 'get', file, '-o', 'no/such'))).toMatch(/no\/such: there is no folder no$/);

  await writeTree(cwd, { 'b.txt': 'third', 'none.txt': '' });
  const put = (...words) => run('received', 'put', ...words);
  const refusals = await Promise.all([
    put(folder, 'b.txt', 'deep'),
    put(folder, 'b.txt', 'missing/'),
    put(folder, 'Plans'),
    put(file, 'b.txt', '--force'),
  ]);
  expect(refusals.map(complaintOf)).toEqual([
    expect.stringContaining('deep/b.txt exists in the share; add --force'),
    expect.stringContaining('its folder does not exist'),
    expect.stringContaining('is not a plain file'),
    expect.stringContaining('the share does not allow this'),
  ]);
  expect(await json('received', 'put', folder, 'b.txt', 'deep', '--force')).toEqual({ path: 'deep/b.txt', bytes: 5 });
  await Promise.all([put(folder, 'none.txt'), put(folder, 'b.txt', 'deep/ü #.txt')]);
  // Read as a pasted path, this name would replace none.txt.
  await put(folder, 'b.txt', 'n%6fne.txt', '--force');
  expect(await readTree(join(root, 'plans'))).toEqual({
    ...files,
    'deep/b.txt': 'third',
    'deep/ü #.txt': 'third',
    'none.txt': '',
    'n%6fne.txt': 'third',
  });
  const mistyped = `share create plans/none.txt --owner alice --with bob@${b.server}`;
  expect(complaintOf(await (await commandLine(a)).run(...mistyped.split(' ')))).toContain('; use --type file');

  expect(await text('received', 'check', folder)).toMatch(/available +yes/);
  await rm(join(root, 'plans'), { recursive: true });
  expect(complaintOf(await run('received', 'ls', folder))).toContain('its owner may have moved or deleted');
  expect(complaintOf(await run('received', 'check', folder))).toMatch(/unavailable: .* answered 404/);
});

test("a sender's listing cannot write elsewhere, and a slow transfer that breaks or is stopped shows progress and leaves nothing", async () => {
  const { door, peer } = await receivingScene();
  const entry = (href, type = '') =>
    `<response><href>${href}</href><propstat><prop><resourcetype>${type}</resourcetype></prop></propstat></response>`;
  const entries = [
    entry('/s/', '<collection/>'),
    entry('/s/..%2Fescaped'),
    entry('/s/%2e%2e/', '<collection/>'),
    entry('/s/slow.bin'),
  ];
  const port = await freePort();
  const storage = createServer((request, response) => {
    if (request.method === 'PROPFIND')
      return response.writeHead(207).end(`<multistatus xmlns="DAV:">${entries.join('')}</multistatus>`);
    response.writeHead(200, { 'content-length': 2 ** 20 });
    // It drips for longer than the second after which progress shows.
    let drops = 0;
    const drip = setInterval(() => (++drops < 30 ? response.write('x') : response.destroy()), 100);
    response.on('close', () => clearInterval(drip));
  }).listen(port, '127.0.0.1');
  onTestFinished(() => storage.close().closeAllConnections());
  await peer.share(door, { webdav: { uri: `http://localhost:${port}/s` } });
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  const { cwd, env, run } = await commandLine(door);
  const interrupt = async () =>
    (await startCommand(['received', 'get', id], { env, cwd, ready: /MiB/ })).stop('SIGINT');
  const [{ code, stderr }, interrupted] = await Promise.all([run('received', 'get', id), interrupt()]);
  expect(interrupted).toMatchObject({ code: 1, stderr: expect.stringContaining('frontdoor: interrupted') });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/slow\.bin: 0\.0 of 1\.0 MiB \(0%\).*was not saved/s)]);
  expect(await readTree(cwd)).toEqual({ 'Results/': '' });
});

test('a file whose server refuses PROPFIND is downloaded all the same', async () => {
  const { door, peer } = await receivingScene();
  peer.routes['PROPFIND /remote/dav/share-1'] = () => [405];
  peer.routes['GET /remote/dav/share-1'] = () => [200, 'the results'];
  await peer.share(door, { resourceType: 'file' });
  const [{ id }] = await door.items('/received');
  await door.ok('POST', `/received/${id}/accept`);
  const { cwd, run, text } = await commandLine(door);
  await text('received', 'get', id);
  expect(await readTree(cwd)).toEqual({ Results: 'the results' });

  peer.routes['PROPFIND /remote/dav/share-1'] = () => [502];
  expect(complaintOf(await run('received', 'ls', id))).toContain(
    "502 for the share; the sender's server or its storage",
  );
  peer.routes['PROPFIND /remote/dav/share-1'] = () => [207, 'no listing'];
  const { code, stdout } = await run('received', 'check', id, '--json');
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { id, available: false }]);
});
