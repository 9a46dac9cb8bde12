import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { hasOpenssl, makeCertificates, NO_OPENSSL } from '../support/certificates.js';
import { ADMIN_TOKEN, frontDoorEnvironment, managementClient } from '../support/front-door.js';
import { readTree, writeTree } from '../support/gateway.js';
import { cliWith, startCommand, startServe } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';
import { deployFile, requireTool } from './tools.js';

/** The files of `deploy/nginx`, with nothing changed but addresses and paths. */
async function startNginx(nginx, variant, { cert, key }, { port, door, gateway }) {
  const folder = await tempFolder();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'scgi', 'uwsgi'].map((name) => `${name}_temp_path ${name};`);
  await writeTree(folder, {
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}
      http { access_log off; gzip on; ${temporary.join(' ')} include upstreams.conf; include frontdoor.conf; }`,
    'upstreams.conf': deployFile('nginx/upstreams.conf')
      .replace('127.0.0.1:8080', door)
      .replace('127.0.0.1:8090', gateway),
    'frontdoor.conf': deployFile('nginx/frontdoor.conf')
      .replace('listen 443', `listen 127.0.0.1:${port}`)
      .replace('listen [::]:443 ssl;', '')
      .replace('/etc/frontdoor/tls/fullchain.pem', cert)
      .replace('/etc/frontdoor/tls/privkey.pem', key)
      .replace('/var/log/nginx/', ''),
    'snippets/frontdoor-dav.conf': deployFile(`nginx/dav-${variant}.conf`),
  });
  const child = spawn(nginx, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(child, 'close');
  let complaints = '';
  child.stderr.on('data', (text) => (complaints += text));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  // It writes this file once it listens.
  await expect.poll(() => readFile(join(folder, 'nginx.pid'), 'utf8').catch(() => complaints)).toMatch(/./);
  expect(complaints).toBe('');
  return { accessLog: () => readFile(join(folder, 'access.log'), 'utf8') };
}

/** A front door that wants every request signed and its gateway, behind one variant of the configuration. */
async function startInstitution(nginx, certificates, variant) {
  const [port, gateway] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const origin = `https://localhost:${port}`;
  const trust = { NODE_EXTRA_CA_CERTS: certificates.ca };
  const settings = { OCM_PUBLIC_URL: origin, OCM_REQUIRE_SIGNATURES: 'true', OCM_TRUSTED_PROXIES: '127.0.0.1' };
  const env = await frontDoorEnvironment({ ...trust, ...settings });
  const cwd = await writeTree(await tempFolder(), { 'files/alice/plans/a.txt': `from behind ${variant}` });
  const [proxy, door, storage] = await Promise.all([
    startNginx(nginx, variant, certificates, { port, door: env.OCM_LISTEN, gateway }),
    startServe(env),
    startCommand(['gateway', `--ocm=${origin}`, '--root=files/{owner}', `--listen=${gateway}`], {
      cwd,
      env: trust,
      ready: /pairing add .*\n/,
    }),
  ]);
  const cli = cliWith({ ...trust, OCM_URL: origin, OCM_ADMIN_TOKEN: ADMIN_TOKEN });
  await cli.text(.../frontdoor (pairing add .*)/.exec(storage.output.stderr)[1].split(' '));
  const api = managementClient(`http://${env.OCM_LISTEN}`);
  const { address } = await api.ok('PUT', '/users/alice', { displayName: 'Alice' });
  return { ...api, ...proxy, variant, origin, address, cli, door, plans: join(cwd, 'files/alice/plans') };
}

test('a whole signed flow goes through nginx, with WebDAV through the relay and past it', async ({ skip }) => {
  const nginx = requireTool(skip, 'nginx');
  skip(!hasOpenssl(), NO_OPENSSL);
  const certificates = await makeCertificates();
  const agent = new Agent({ ca: await readFile(certificates.ca), keepAlive: true });
  onTestFinished(() => agent.destroy());
  const open = (method, url, headers = {}) => request(url, { method, headers, agent });
  const call = async (method, url, headers = {}, body = undefined) => {
    const [response] = await once(open(method, url, headers).end(body), 'response');
    return { status: response.statusCode, headers: response.headers, bytes: await buffer(response) };
  };
  const [a, b] = await Promise.all(
    ['relay', 'direct'].map((variant) => startInstitution(nginx, certificates, variant)),
  );

  const { link, token } = await a.ok('POST', '/invites', { user: 'alice' });
  await call('GET', link);
  expect(await b.ok('POST', '/contacts', { user: 'alice', invite: link })).toMatchObject({ address: a.address });
  await expect.poll(a.accessLog).toContain('GET "/wayf"');
  expect(await a.accessLog()).not.toContain(token);

  async function flow(from, to) {
    const { findings } = await from.cli.json('doctor');
    expect(findings.map(({ check }) => check)).toEqual(
      expect.arrayContaining(['signature', 'older signature', 'relay']),
    );
    // The certificate of this test lasts two days.
    expect(findings.filter(({ level }) => level !== 'ok')).toMatchObject([{ check: 'TLS', advice: 'renew it' }]);

    const fields = { resource: 'plans', permissions: ['read', 'write'] };
    const share = `/shares/${(await from.ok('POST', '/shares', shareWith(to.address, fields))).providerId}`;
    await expect.poll(from.stateOf(share)).toBe('sent');
    const [{ id, verified }] = await to.items('/received');
    expect(verified).toBe(true);
    await to.ok('POST', `/received/${id}/accept`);
    await expect.poll(from.stateOf(share)).toBe('accepted');
    const { url, authorization } = await to.ok('POST', `/received/${id}/access`);
    expect(url).toContain(`${from.origin}/dav/`);
    const dav = (method, name, headers = {}, body = undefined) =>
      call(method, `${url}/${name}`, { authorization, ...headers }, body);

    // The first half is on disk before the second is sent, so nginx holds nothing back.
    const half = randomBytes(2 ** 20).toString('hex');
    const upload = open('PUT', `${url}/big`, { authorization });
    upload.write(half);
    await expect
      .poll(async () => Object.values(await readTree(join(from.plans, '../../..'))).includes(half))
      .toBe(true);
    expect((await once(upload.end(half), 'response'))[0].resume().statusCode).toBe(201);

    const name = encodeURIComponent('ü 100% #1?.html');
    expect((await dav('MOVE', 'big', { destination: `${url}/${name}` })).status).toBe(201);
    expect((await dav('MKCOL', 'more')).status).toBe(201);
    expect((await dav('PROPFIND', '', { depth: 1 })).bytes.toString()).toContain(`${new URL(url).pathname}/${name}<`);
    const { bytes, headers } = await dav('GET', name, { 'accept-encoding': 'gzip' });
    expect(bytes.equals(Buffer.from(half + half))).toBe(true);
    expect(headers).toMatchObject({
      'content-security-policy': expect.stringContaining('sandbox'),
      etag: expect.stringMatching(/^"/),
    });
    expect((await call('GET', `${from.origin}/ocm-ip`)).status).toBe(404);

    await from.ok('DELETE', share);
    await expect.poll(to.stateOf(`/received/${id}`)).toBe('unshared');
    await expect.poll(async () => (await dav('GET', 'a.txt')).status).toBe(401);
    expect(from.door.output.stdout.includes('"route":"/dav/*"')).toBe(from.variant === 'relay');
  }
  await Promise.all([flow(a, b), flow(b, a)]);

  for (const { origin } of [a, b]) {
    const { status, headers } = await call('PROPFIND', `${origin}/public.php/webdav/`);
    expect([status, headers['x-request-id']]).toEqual([401, expect.any(String)]);
  }
  // Three sign-ins under way fill more than nginx's usual 8 KiB, and a long return address more than its 4 KiB.
  const crowded = await call('GET', `${a.origin}/account?x=${'y'.repeat(4200)}`, { cookie: `a=${'b'.repeat(10_000)}` });
  expect(crowded.status).toBe(303);
  const sheet = `id,note\nbob,x\n${`,${' '.repeat(1000)}\n`.repeat(1500)}`;
  const imported = await call(
    'POST',
    `${a.origin}/api/v1/users/import`,
    { authorization: `Bearer ${ADMIN_TOKEN}` },
    sheet,
  );
  expect(JSON.parse(imported.bytes)).toMatchObject({ created: 1 });

  const failures = Array.from({ length: 1000 }, (_, n) => ({ 'x-forwarded-for': `192.0.2.${n % 250}` }));
  let status = 0;
  for (const headers of failures)
    if (status !== 429) ({ status } = await call('POST', `${a.origin}/ocm/token`, headers));
  expect(status, 'a caller cannot choose its address').toBe(429);
});
