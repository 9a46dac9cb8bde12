import { spawn, spawnSync } from 'node:child_process';
import { randomUUID, sign } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, readdir, readFile, readlink, writeFile } from 'node:fs/promises';
import { request } from 'node:http';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pino } from 'pino';
import { SaxesParser } from 'saxes';
import { expect, onTestFinished } from 'vitest';
import { startGateway } from '../../src/gateway/index.js';
import { startFrontDoor } from './front-door.js';
import { freePort, movableClock, tempFolder } from './resources.js';
import { shareWith } from './scenes.js';
import { startStandIn } from './stand-in.js';

export const BOB = 'bob@b.example.org';

/** Writes files by their relative paths. A path that ends in a slash is a folder. */
export async function writeTree(top, files) {
  for (const [path, content] of Object.entries(files)) {
    await mkdir(path.endsWith('/') ? join(top, path) : dirname(join(top, path)), { recursive: true });
    if (!path.endsWith('/')) await writeFile(join(top, path), content);
  }
  return top;
}

/** All that is on disk below `top`, in the same form. Links are not followed. */
export async function readTree(top, prefix = '') {
  const tree = {};
  for (const entry of await readdir(top, { withFileTypes: true })) {
    const [path, name] = [join(top, entry.name), prefix + entry.name];
    if (entry.isDirectory()) Object.assign(tree, { [`${name}/`]: '' }, await readTree(path, `${name}/`));
    else if (!entry.isSocket())
      tree[name] = entry.isFile() ? await readFile(path, 'utf8') : `-> ${await readlink(path)}`;
  }
  return tree;
}

/** An OCM server that says whatever a test wants, and signs it with code of its own. */
export async function startIssuer({ clock = () => new Date() } = {}) {
  const issuer = await startStandIn({ clock });
  issuer.routes['POST /ocm/introspect'] = () => [200, { active: false }];
  const alice = `alice@${issuer.server}`;
  const describe = ({
    providerId = randomUUID(),
    resource = 'plans',
    permissions = ['read', 'write'],
    ...rest
  } = {}) => ({
    providerId,
    name: 'Plans',
    shareType: 'user',
    resourceType: 'folder',
    protocol: { name: 'multi', webdav: { uri: providerId, permissions, resource } },
    ...rest,
  });
  const token = (claims = {}, { key = issuer.key, ...header } = {}) => {
    const iat = Math.floor(clock() / 1000);
    const parts = [
      { typ: 'at+jwt', alg: 'EdDSA', kid: key.kid, ...header },
      { iss: issuer.origin, sub: 'alice', aud: BOB, client_id: 'share-1', iat, exp: iat + 300, ...claims },
    ];
    const text = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${text}.${sign(null, Buffer.from(text), key.privateKey).toString('base64url')}`;
  };
  return Object.assign(issuer, {
    describe,
    token,
    provision: (at, fields, how) => {
      const parties = { sender: alice, owner: alice, shareWith: BOB };
      return issuer.post(`${at.origin}/ocm-ip/shares`, describe({ providerId: 'share-1', ...parties, ...fields }), how);
    },
    revoke: (at, providerId = 'share-1', how = {}) =>
      issuer.post(`${at.origin}/ocm-ip/revoke`, { sender: alice, providerId }, how),
  });
}

/** A gateway in this process, stopped when the test ends. No test may make it log an internal error. */
export async function startTestGateway(servers, more = {}) {
  const port = await freePort();
  const origin = `http://localhost:${port}`;
  const logs = [];
  const log = pino({ level: 'debug' }, { write: (line) => logs.push(JSON.parse(line)) });
  const dataDir = more.dataDir ?? join(await tempFolder(), 'data');
  const options = { servers, listen: { host: '127.0.0.1', port }, publicUrl: origin, dataDir, log, ...more };
  let running = await startGateway(options);
  onTestFinished(async () => {
    await running.stop();
    expect(logs.filter(({ level }) => level >= pino.levels.values.error)).toEqual([]);
  });
  const restart = async () => {
    await running.stop();
    running = await startGateway(options);
  };
  return {
    origin,
    dataDir,
    logs,
    restart,
    fingerprint: running.fingerprint,
    pairing: running.pairings.get(servers[0].url),
  };
}

/** The properties that a 207 found, by href and local name. Parsing also proves that it is well-formed. */
function readMultistatus(xml) {
  const found = {};
  const open = [];
  let href = '';
  let properties = {};
  const parser = new SaxesParser({ xmlns: true });
  parser.on('opentag', ({ local }) => {
    open.push(local);
    if (open.length === 5) properties[local] = '';
    if (open.length === 6 && open[4] === 'resourcetype') properties.resourcetype = local;
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', (text) => {
    if (open.length >= 5) properties[open[4]] += text;
    else if (open[2] === 'href') href = text;
    else if (open[3] === 'status') {
      found[href] = { ...found[href], ...(text.includes(' 200 ') && properties) };
      properties = {};
    }
  });
  parser.write(xml).close();
  return found;
}

/** A WebDAV client that sends each path exactly as it is given, after the path of `url`. */
export function davClient(url, authorization) {
  const base = new URL(url).pathname.replace(/\/$/, '');
  const open = (method, path = '', headers = {}) =>
    request(url, { method, path: base + path, agent: false, headers: { authorization, ...headers } });
  const call = async (method, path, headers = {}, body = undefined) => {
    const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
    const [response] = await once(open(method, path, { ...length, ...headers }).end(body), 'response');
    const bytes = await buffer(response);
    return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
  };
  const list = async (path = '', depth = '1', body = undefined) => {
    const { status, text } = await call('PROPFIND', path, { depth }, body);
    expect(status, text).toBe(207);
    return readMultistatus(text);
  };
  return {
    base,
    open,
    call,
    list,
    status: async (...args) => (await call(...args)).status,
    put: async (path, body, headers) => (await call('PUT', path, headers, body)).status,
    properties: async (path = '', body = undefined) => Object.values(await list(path, '0', body))[0],
  };
}

/** A gateway over `files`, for a stand-in OCM server. `share` provisions one, and gives a client for it. */
export async function gatewayScene(files = { 'plans/a.txt': 'first' }, { rootBelow = '', ...options } = {}) {
  const clock = movableClock();
  const root = await writeTree(await tempFolder(), files);
  const issuer = await startIssuer({ clock });
  const gateway = await startTestGateway([{ url: issuer.origin, root: join(root, rootBelow) }], { clock, ...options });
  const share = async ({ providerId = randomUUID(), ...fields } = {}) => {
    const { status, text } = await issuer.provision(gateway, { providerId, ...fields });
    expect(status, text).toBe(201);
    const token = issuer.token({ client_id: providerId, exp: Math.floor(clock() / 1000) + 3600 });
    return { providerId, token, ...davClient(`${gateway.origin}/dav/${providerId}`, `Bearer ${token}`) };
  };
  return { clock, root, issuer, gateway, share };
}

/** Alice's and Bob's real front doors. `share` goes all the way to Bob's acceptance. */
export async function twoInstitutions({ clock = undefined } = {}) {
  const a = await startFrontDoor({ clock, users: ['alice'] });
  const b = await startFrontDoor({ clock, users: ['bob'] });
  const share = async (fields) => {
    const sent = await a.ok('POST', '/shares', shareWith(`bob@${b.server}`, { resource: 'plans', ...fields }));
    // On a busy machine, delivery can outlast the wait for the first try.
    await expect.poll(a.stateOf(`/shares/${sent.providerId}`)).toBe('sent');
    const { id } = (await b.items('/received?user=bob')).find(({ providerId }) => providerId === sent.providerId);
    await b.ok('POST', `/received/${id}/accept`);
    return {
      ...sent,
      path: `/shares/${sent.providerId}`,
      access: (body) => b.ok('POST', `/received/${id}/access`, body),
    };
  };
  return { a, b, share };
}

/** OpenSSH's own clients in a folder of their own, with a new key and none of the developer's settings. */
export async function openSsh(skip, type = 'ed25519') {
  const missing = ['ssh', 'ssh-keygen', 'sftp', 'scp'].filter((name) => spawnSync(name, ['-?']).error);
  skip(missing.length > 0, `OpenSSH is not installed: there is no ${missing.join(', ')}`);
  const cwd = await tempFolder();
  const start = (command, args) => {
    const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, LC_ALL: 'C.UTF-8' } });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
    onTestFinished(() => child.kill() && ended);
    child.stdin.on('error', () => {});
    const finish = (input = '') => child.stdin.end(input) && ended;
    return { stdin: child.stdin, output, ended, finish };
  };
  await start('ssh-keygen', ['-q', '-t', type, '-N', '', '-f', 'key']).ended;
  const settings = ['BatchMode yes', 'IdentitiesOnly yes', 'IdentityFile key', 'LogLevel ERROR'];
  const hosts = ['StrictHostKeyChecking accept-new', 'UserKnownHostsFile known_hosts', 'GlobalKnownHostsFile none'];
  await writeFile(join(cwd, 'config'), [...settings, ...hosts, ''].join('\n'));
  const client = (command, ...args) => start(command, ['-F', 'config', ...args]);
  /** `address` is `user@host:port/`. */
  const session = (address) => client('sftp', '-b', '-', `sftp://${address.replace(/\/$/, '')}`);
  return {
    cwd,
    publicKey: (await readFile(join(cwd, 'key.pub'), 'utf8')).split(' ').slice(0, 2).join(' '),
    client,
    session,
    sftp: (address, ...lines) => session(address).finish(`${lines.join('\n')}\n`),
    // Before OpenSSH 9, scp speaks SFTP only when asked to.
    scp: (...args) => client('scp', '-s', ...args).finish(),
    knownFingerprint: async () => (await start('ssh-keygen', ['-l', '-f', 'known_hosts']).ended).stdout.split(' ')[1],
  };
}
