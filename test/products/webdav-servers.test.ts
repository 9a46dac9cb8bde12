// Plain WebDAV servers as the storage behind a sender. Apache, nginx and rclone are the real programs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chmod, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { requireTool } from '../deploy/tools.js';
import { serve } from '../leaves/loopback.js';
import { arrive } from '../pages/scenes.js';
import { ADMIN_TOKEN } from '../support/front-door.js';
import { readTree, writeTree } from '../support/gateway.js';
import { cliWith, complaintOf } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { receivingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';

const FILES = { 'Größe & 100% #1?.txt': 'first', 'my sub/': '', 'my sub/b.txt': 'second', 'my sub/empty/': '' };
const APACHE_MODULES = '/usr/lib/apache2/modules';
const NGINX_MODULE = '/usr/lib/nginx/modules/ngx_http_dav_ext_module.so';

/** Each gives the command that serves `top`/www on a port. */
const SERVERS = {
  async Apache(skip, top, port) {
    const modules = ['mpm_event', 'authz_core', 'dir', 'dav', 'dav_fs'];
    const config = `${modules.map((name) => `LoadModule ${name}_module ${APACHE_MODULES}/mod_${name}.so`).join('\n')}
      ServerName localhost
      Listen 127.0.0.1:${port}
      ${process.getuid() === 0 ? 'User nobody\nGroup nogroup' : ''}
      PidFile pid
      ErrorLog error.log
      DocumentRoot ${top}/www
      DavLockDB ${top}/locks
      <Directory ${top}/www>
        Dav On
      </Directory>`;
    await writeFile(join(top, 'config'), config);
    return [requireTool(skip, 'apache2'), '-d', top, '-f', join(top, 'config'), '-DFOREGROUND'];
  },
  async nginx(skip, top, port) {
    skip(!existsSync(NGINX_MODULE), "nginx's dav_ext module is not installed");
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
    const config = `load_module ${NGINX_MODULE}; daemon off; master_process off; pid pid; events {}
      http { access_log off; ${temporary.join(' ')}
        server { listen 127.0.0.1:${port}; root www; dav_methods PUT; dav_ext_methods PROPFIND OPTIONS; } }`;
    await writeFile(join(top, 'config'), config);
    return [requireTool(skip, 'nginx'), '-p', top, '-c', 'config', '-e', 'error.log'];
  },
  async rclone(skip, top, port) {
    const flags = ['--addr', `127.0.0.1:${port}`, '--dir-cache-time', '0s', '--config', join(top, 'none')];
    return [requireTool(skip, 'rclone'), 'serve', 'webdav', join(top, 'www'), ...flags];
  },
};

async function startServer(name, skip) {
  const [top, port] = [await tempFolder(), await freePort()];
  const [command, ...args] = await SERVERS[name](skip, top, port);
  const folder = await writeTree(join(top, 'www/share'), FILES);
  // As root, Apache serves as another user.
  for (const path of ['', ...(await readdir(top, { recursive: true }))]) await chmod(join(top, path), 0o777);
  const child = spawn(command, args, { stdio: 'ignore', detached: true });
  const ended = once(child, 'close');
  onTestFinished(() => child.kill() && ended);
  const origin = `http://localhost:${port}`;
  await expect.poll(() => fetch(origin).then(Boolean, () => false)).toBe(true);
  return { origin, folder };
}

async function received(uri, fields = {}, env = {}) {
  const { door, peer } = await receivingScene();
  const path = await arrive(door, peer, { webdav: { uri }, ...fields });
  const cwd = await tempFolder();
  const cli = cliWith({ OCM_URL: door.url, OCM_ADMIN_TOKEN: ADMIN_TOKEN, ...env }, { cwd });
  return { door, peer, path, id: path.split('/').at(-1), cwd, ...cli };
}

test.for(Object.keys(SERVERS))('a folder on %s is checked, listed, read and written', async (name, { skip }) => {
  const { origin, folder } = await startServer(name, skip);
  const { door, path, id, cwd, text } = await received(`${origin}/share`, { resourceType: 'file' });
  expect(await door.ok('POST', `${path}/check`)).toMatchObject({ available: true, resourceType: 'folder' });
  const alice = await signedIn(door, 'alice');
  expect((await alice.open(`${path}?path=my+sub`)).text).toMatch(/Open empty .*Download b\.txt/);
  expect((await alice.open(`${path}/download?path=my+sub/b.txt`)).html).toBe('second');

  await text('received', 'get', id);
  expect(await readTree(join(cwd, 'Results'))).toEqual(FILES);
  await text('received', 'put', id, 'Results/my sub/b.txt', ' "my sub\\neu ü.txt"');
  expect(await readTree(folder)).toEqual({ ...FILES, 'my sub/neu ü.txt': 'second' });
  expect(await text('received', 'get', id, 'my%20sub/neu u\u0308.txt', '-o', '-')).toBe('second');

  await rm(folder, { recursive: true });
  expect(await door.ok('POST', `${path}/check`)).toMatchObject({ available: false, resourceType: 'folder' });
});

test('a 207 whose only entry is a 404 leaves a folder a folder, and unavailable', async () => {
  const body = `<multistatus xmlns="DAV:"><response><href>/share</href><status>HTTP/1.1 404 Not Found</status></response></multistatus>`;
  const { origin } = await serve((_request, response) => response.writeHead(207).end(body));
  const { door, path, id, run } = await received(`${origin}/share`);
  const lastError = expect.stringContaining('answered 404');
  expect(await door.ok('POST', `${path}/check`)).toMatchObject({ available: false, resourceType: 'folder', lastError });
  expect(complaintOf(await run('received', 'ls', id))).toContain('does not have the share');
  expect((await (await signedIn(door, 'alice')).open(path)).text).toContain('does not have this');
  expect((await door.ok('GET', path)).available).toBe(false);
});

test("a door in dCache's manner sends transfers to a pool, which never sees our credential", async () => {
  const pool = await serve((request, response) =>
    response.writeHead(request.method === 'PUT' ? 201 : 200).end('pooled'),
  );
  const listing = `<multistatus xmlns="DAV:"><response><href>/f</href><propstat><prop><resourcetype/></prop></propstat></response></multistatus>`;
  const { origin } = await serve(({ method }, response) =>
    method === 'PROPFIND'
      ? response.writeHead(207).end(Buffer.from(`\ufeff${listing}`, 'utf16le'))
      : response.writeHead(method === 'PUT' ? 307 : 302, { location: `${pool.origin}/f?dcache-http-uuid=1` }).end(),
  );
  const { door, path, id, text } = await received(`${origin}/f`, { resourceType: 'file' });
  expect((await (await signedIn(door, 'alice')).open(`${path}/download`)).html).toBe('pooled');
  await text('received', 'get', id);
  await text('received', 'put', id, 'Results', '--force');
  const seen = pool.requests.map(({ method, headers, body }) => [method, headers.authorization, body]);
  expect(seen).toEqual([
    ['GET', undefined, ''],
    ['GET', undefined, ''],
    ['PUT', undefined, 'pooled'],
  ]);
});

test('the command line reaches a sender through HTTPS_PROXY', async () => {
  const proxy = await serve();
  const tunnels = [];
  proxy.server.on('connect', (request, socket) => {
    tunnels.push(request.url);
    socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
  });
  // A stand-in for the API, so that the name is looked up nowhere.
  const access = { url: 'https://files.invalid/dav/1', authorization: 'Bearer hush' };
  const api = await serve((_request, response) => response.end(JSON.stringify(access)));
  const cwd = await writeTree(await tempFolder(), { 'a.txt': 'text' });
  const { run } = cliWith({ OCM_URL: api.origin, OCM_ADMIN_TOKEN: ADMIN_TOKEN, HTTPS_PROXY: proxy.origin }, { cwd });
  const outcomes = await Promise.all(
    [['ls'], ['get'], ['put', 'a.txt']].map(([verb, ...rest]) => run('received', verb, '1', ...rest)),
  );
  for (const outcome of outcomes) expect(complaintOf(outcome)).toContain('403');
  expect(tunnels).toEqual(Array(3).fill('files.invalid:443'));
});
