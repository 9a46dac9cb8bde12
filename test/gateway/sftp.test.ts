import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFile, stat, symlink, utimes } from 'node:fs/promises';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import ssh2 from 'ssh2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { generateHostKey } from '../../src/gateway/sftp/keys.js';
import { gatewayScene, openSsh, readTree, writeTree } from '../support/gateway.js';
import { freePort } from '../support/resources.js';

const FILES = { 'plans/a.txt': 'first', 'plans/sub/b.txt': 'second', 'private/diary': 'private' };
const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const DONE = { code: 0, stderr: '' };
const DENIED = { stderr: expect.stringContaining('Permission denied (publickey)') };

/** `shareFor` provisions a share over both protocols, or replaces it. */
async function sftpScene(files = FILES) {
  const port = await freePort();
  const scene = await gatewayScene(files, { sftp: { host: '127.0.0.1', port } });
  const shareFor = async (recipientPublicKeys, { providerId = randomUUID(), ...fields } = {}) => {
    const { webdav } = scene.issuer.describe({ providerId, ...fields }).protocol;
    const address = `${providerId}@127.0.0.1:${port}/`;
    const protocol = { name: 'multi', webdav, ssh: { ...webdav, uri: address, recipientPublicKeys } };
    return { address, ...(await scene.share({ providerId, ...fields, protocol })) };
  };
  return { ...scene, port, shareFor, plans: () => readTree(join(scene.root, 'plans')) };
}

describe('with OpenSSH', () => {
  test('sftp reads and rearranges a folder, and WebDAV sees the changes', async ({ skip }) => {
    const [ssh, { shareFor, plans }] = [await openSsh(skip), await sftpScene()];
    const dav = await shareFor([ssh.publicKey]);
    const { getetag } = await dav.properties();
    await writeTree(ssh.cwd, { new: 'third', longer: 'first and more' });
    const outcome = await ssh.sftp(
      dav.address,
      ...['ls -l', 'get sub/b.txt', 'mkdir "å b"', 'cd "å b"', 'put new', 'rename new ../sub/b.txt', 'cd ..'],
      ...[
        'reput longer a.txt',
        'mkdir gone',
        'put new gone',
        '-rmdir gone',
        'ls gone/new',
        'rm gone/new',
        'rmdir gone',
      ],
    );
    expect(outcome).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/-rw-r--r-- .* 5 .* a\.txt\ndrwx.* sub\n/),
    });
    expect(await readFile(join(ssh.cwd, 'b.txt'), 'utf8')).toBe('second');
    expect(await plans()).toEqual({ 'a.txt': 'first and more', 'sub/': '', 'sub/b.txt': 'third', 'å b/': '' });
    expect((await dav.properties()).getetag).not.toBe(getetag);
  });

  test('scp copies a tree in and out with its times, and replaces a longer file', async ({ skip }) => {
    const [ssh, { root, shareFor, plans }] = [await openSsh(skip), await sftpScene()];
    const remote = `scp://${(await shareFor([ssh.publicKey])).address}`;
    const tree = await writeTree(join(ssh.cwd, 'tree'), {
      'x/large': randomBytes(2 ** 22).toString('hex'),
      empty: '',
      '日本 #1': '1',
    });
    await utimes(join(tree, 'empty'), 1e9, 1e9);
    expect(await ssh.scp('-rp', 'tree', remote)).toMatchObject(DONE);
    expect(await ssh.scp('-r', `${remote}tree`, 'back')).toMatchObject(DONE);
    expect(await readTree(join(ssh.cwd, 'back'))).toEqual(await readTree(tree));
    expect((await stat(join(root, 'plans/tree/empty'))).mtimeMs).toBe(1e12);
    expect(await ssh.scp('tree/日本 #1', `${remote}a.txt`)).toMatchObject(DONE);
    expect((await plans())['a.txt']).toBe('1');
  });

  test('a long listing is whole', async ({ skip }) => {
    const names = Array.from({ length: 600 }, (_, i) => String(i).padStart(255, '0'));
    const [ssh, { shareFor }] = [
      await openSsh(skip),
      await sftpScene(Object.fromEntries(names.map((name) => [`plans/${name}`, '']))),
    ];
    expect((await ssh.sftp((await shareFor([ssh.publicKey])).address, '@ls -1')).stdout).toBe(`${names.join('\n')}\n`);
  });

  test('read-only refuses every change, as a WebDAV lock does', async ({ skip }) => {
    const [ssh, { shareFor, plans }] = [await openSsh(skip), await sftpScene({ ...FILES, 'plans/empty/': '' })];
    const before = await plans();
    const changes = [
      'put key.pub',
      'put key.pub a.txt',
      'reput key.pub a.txt',
      'rm a.txt',
      'rename a.txt c',
      'mkdir d',
      'rmdir empty',
    ];
    const refusals = async ({ address }, lines) => {
      const { code, stderr } = await ssh.sftp(address, ...lines.map((line) => `-${line}`), 'get a.txt');
      expect([code, stderr.match(/Permission denied/g)?.length], stderr).toEqual([0, lines.length]);
    };
    await refusals(await shareFor([ssh.publicKey], { permissions: ['read'] }), [...changes, 'chmod 777 a.txt']);
    const writable = await shareFor([ssh.publicKey]);
    await writable.call('LOCK', '/', {}, LOCK);
    await refusals(writable, changes);
    expect(await plans()).toEqual(before);
  });

  test('no path or link leads out, and there is no shell, command or forwarding', async ({ skip }) => {
    const [ssh, { root, port, gateway, shareFor }] = [await openSsh(skip), await sftpScene()];
    await symlink('../private', join(root, 'plans/folder-link'));
    await symlink('../private/diary', join(root, 'plans/file-link'));
    const [before, { address, providerId }] = [await readTree(root), await shareFor([ssh.publicKey])];
    const ways = [
      '../private/diary',
      '/../private/diary',
      join(root, 'private/diary'),
      'folder-link/diary',
      'file-link',
    ];
    const tries = ways.flatMap((way) => [
      `get ${way} got`,
      `put key.pub ${way}`,
      `rm ${way}`,
      `rename a.txt ${way}`,
      `rename ${way} c`,
    ]);
    const others = ['ln -s ../private new', 'ln a.txt new', 'rmdir /', 'rename / moved', 'put key.pub .ocm-upload-1'];
    const { stdout } = await ssh.sftp(
      address,
      ...[...tries, ...others].map((line) => `-@${line}`),
      '@cd ..',
      '@pwd',
      '@ls -1',
    );
    expect(stdout).toMatch(/directory: \/\na\.txt\nsub\n$/);
    expect([await readTree(root), (await readTree(ssh.cwd)).got]).toEqual([before, undefined]);

    const login = ['-p', String(port), `${providerId}@127.0.0.1`];
    for (const [args, words] of [
      [login, 'shell request failed'],
      [[...login, 'true'], 'exec request failed'],
      [['-s', ...login, 'other'], 'subsystem request failed'],
      [['-W', new URL(gateway.origin).host, ...login], 'stdio forwarding failed'],
      [
        ['-N', '-o', 'ExitOnForwardFailure=yes', '-R', `0:127.0.0.1:${port}`, ...login],
        'remote port forwarding failed',
      ],
    ]) {
      expect(await ssh.client('ssh', ...args).finish()).toMatchObject({
        code: 255,
        stderr: expect.stringContaining(words),
      });
    }
  });

  test('a single file is the one member of the root', async ({ skip }) => {
    const [ssh, { shareFor, plans }] = [await openSsh(skip), await sftpScene()];
    const { address } = await shareFor([ssh.publicKey], { resource: 'plans/a.txt', resourceType: 'file' });
    await writeTree(ssh.cwd, { new: 'third' });
    const lines = [
      '@ls -1',
      '@get a.txt',
      '@put new a.txt',
      '-@put new',
      '-@rm a.txt',
      '-@rename a.txt c',
      '-@get sub/b.txt',
    ];
    expect(await ssh.sftp(address, ...lines)).toMatchObject({ code: 0, stdout: 'a.txt\n' });
    expect(await readTree(ssh.cwd)).toSatisfy((got) => got['a.txt'] === 'first' && !('b.txt' in got));
    expect(await plans()).toEqual({ 'a.txt': 'third', 'sub/': '', 'sub/b.txt': 'second' });
  });

  test.for(['ed25519', 'ecdsa', 'rsa'])('an %s key opens only the share that lists it', async (type, { skip }) => {
    const [ssh, other, { shareFor }] = [await openSsh(skip, type), await openSsh(skip), await sftpScene()];
    const rubbish = [7, 'ssh-rsa AAAA', `command="true" ${ssh.publicKey}`, `ssh-ed25519 AAAA\n${ssh.publicKey}`];
    expect(await ssh.sftp((await shareFor([...rubbish, ssh.publicKey])).address, 'get a.txt')).toMatchObject(DONE);
    for (const keys of [undefined, [...rubbish, other.publicKey]]) {
      expect(await ssh.sftp((await shareFor(keys)).address, 'ls')).toMatchObject(DENIED);
    }
  });

  test('the host key is the one announced, and lasts', async ({ skip }) => {
    const [ssh, { gateway, shareFor }] = [await openSsh(skip), await sftpScene()];
    const { address } = await shareFor([ssh.publicKey]);
    expect(await ssh.sftp(address, 'ls')).toMatchObject(DONE);
    await gateway.restart();
    expect(await ssh.sftp(address, 'ls')).toMatchObject(DONE);
    expect(await ssh.knownFingerprint()).toBe(gateway.fingerprint);
  });
});

describe('with a client that keeps files open', () => {
  const privateKey = generateHostKey();
  const publicKey = `ssh-ed25519 ${ssh2.utils.parseKey(privateKey).getPublicSSH().toString('base64')}`;

  async function connect(port, username, how = { privateKey }) {
    const client = new ssh2.Client().on('error', () => {}).connect({ host: '127.0.0.1', port, username, ...how });
    onTestFinished(() => void client.destroy());
    await once(client, 'ready');
    const closed = new Promise((resolve) => client.on('close', resolve));
    const sftp = await promisify(client.sftp).call(client);
    return { client, closed, call: (name, ...args) => promisify(sftp[name]).call(sftp, ...args) };
  }

  test.each([
    ['is revoked', ({ issuer, gateway }, providerId) => issuer.revoke(gateway, providerId)],
    ['turns read-only', ({ shareFor }, providerId) => shareFor([publicKey], { providerId, permissions: ['read'] })],
    ['loses the key', ({ shareFor }, providerId) => shareFor([], { providerId })],
    ['expires', ({ clock }, _, call) => clock.advance(100) || call('stat', '/').catch(() => {})],
  ])('when the share %s, its connection is cut and the old file stays whole', async (_, end) => {
    const scene = await sftpScene();
    const { port, gateway, clock, shareFor, plans } = scene;
    const [before, expiration] = [await plans(), Math.floor(clock() / 1000) + 100];
    const { providerId } = await shareFor([publicKey], { expiration });
    const [{ call, closed }, bystander] = [
      await connect(port, providerId),
      await connect(port, (await shareFor([publicKey])).providerId),
    ];
    const handle = await call('open', 'a.txt', 'w');
    await shareFor([publicKey], { providerId, expiration });
    await call('write', handle, Buffer.from('half'), 0, 4, 0);
    expect([(await call('stat', 'a.txt')).size, await plans()]).toEqual([4, before]);

    await end(scene, providerId, call);
    await closed;
    await expect.poll(() => readTree(join(gateway.dataDir, 'uploads'))).toEqual({});
    expect([await plans(), String(await bystander.call('readFile', 'a.txt'))]).toEqual([before, 'first']);
  });

  test('neither a password nor the public half of the key logs in', async () => {
    const { port, shareFor } = await sftpScene();
    const { providerId: username, token } = await shareFor([publicKey]);
    const [listed, held] = [publicKey, generateHostKey()].map((key) => ssh2.utils.parseKey(key));
    const key = Object.assign(Object.create(held), { getPublicSSH: () => listed.getPublicSSH() });
    for (const how of [{ password: token }, { authHandler: [{ type: 'publickey', username, key }] }]) {
      await expect(connect(port, username, how)).rejects.toThrow('authentication methods failed');
    }
  });

  test('one source can keep only 32 connections waiting for a login', async () => {
    const { port, shareFor } = await sftpScene();
    const { providerId } = await shareFor([publicKey]);
    const sockets = [];
    const isGreeted = (localAddress = '127.0.0.1') =>
      new Promise((resolve) => {
        const socket = createConnection({ host: '127.0.0.1', port, localAddress }).on('error', () => {});
        sockets.push(socket.once('data', () => resolve(true)).once('close', () => resolve(false)));
        onTestFinished(() => void socket.destroy());
      });
    const { call } = await connect(port, providerId);
    for (let count = 0; count < 32; count += 1) expect(await isGreeted()).toBe(true);
    expect([await isGreeted(), String(await call('readFile', 'a.txt'))]).toEqual([false, 'first']);
    // Only Linux has more than one loopback address by default.
    if (process.platform === 'linux') expect(await isGreeted('127.0.0.2')).toBe(true);
    sockets[0].destroy();
    await expect.poll(() => isGreeted()).toBe(true);
  });

  test('flags and limits hold, and a failed write replaces nothing', async () => {
    const { port, shareFor, plans } = await sftpScene();
    const dav = await shareFor([publicKey]);
    const { call } = await connect(port, dav.providerId);
    const reading = await call('open', 'a.txt', 'r');
    await expect(call('write', reading, Buffer.from('x'), 0, 1, 0)).rejects.toThrow('not open for writing');
    await expect(call('open', 'a.txt', 'wx')).rejects.toThrow('taken');
    await expect(call('open', 'missing', 'r+')).rejects.toThrow('no such file');
    await expect(call('rename', 'a.txt', 'sub/b.txt')).rejects.toThrow('taken');
    await expect(call('unlink', 'sub')).rejects.toThrow('not a file');
    await expect(call('close', Buffer.from('unknown'))).rejects.toThrow('not an open file');
    const writing = await call('open', 'a.txt', 'w');
    await expect(call('write', writing, Buffer.from('x'), 0, 1, 2 ** 60)).rejects.toThrow('too large');
    await expect(call('close', writing)).rejects.toThrow('left as it was');
    await call('appendFile', 'a.txt', '!');
    await call('setstat', 'sub/b.txt', { size: 3 });
    expect(await plans()).toEqual({ 'a.txt': 'first!', 'sub/': '', 'sub/b.txt': 'sec' });
    await dav.call('LOCK', '/sub/b.txt', {}, LOCK);
    await expect(call('utimes', 'sub/b.txt', 1e9, 1e9)).rejects.toThrow('locked');
    await call('utimes', 'sub', 1e9, 1e9);
    await expect(Promise.all(Array.from({ length: 100 }, () => call('opendir', '/')))).rejects.toThrow('at most 100');
  });

  test('a session that ends in the middle of an upload leaves no draft, and gives its place back', async () => {
    const { port, gateway, shareFor } = await sftpScene();
    const { client } = await connect(port, (await shareFor([publicKey])).providerId);
    for (let round = 0; round < 6; round += 1) {
      const sftp = await promisify(client.sftp).call(client);
      await promisify(sftp.open).call(sftp, 'new', 'w');
      sftp.end();
      await expect.poll(() => readTree(join(gateway.dataDir, 'uploads'))).toEqual({});
    }
  });

  test.each([
    ['sends a packet that is too long', 32_768, 'ffffffff'],
    ['takes only empty packets', 0, '000000050100000003'],
  ])('a client that %s loses its connection, and nobody else does', async (_, packetSize, hex) => {
    const { port, shareFor } = await sftpScene();
    const { providerId } = await shareFor([publicKey]);
    const [{ client, closed }, other] = [await connect(port, providerId), await connect(port, providerId)];
    const { _protocol: protocol } = client;
    const openSession = protocol.session.bind(protocol);
    protocol.session = (id, window) => openSession(id, window, packetSize);
    client.subsys('sftp', (_error, channel) => channel?.write(Buffer.from(hex, 'hex')));
    await closed;
    expect(String(await other.call('readFile', 'a.txt'))).toBe('first');
  });
});

test('a gateway without SFTP turns an ssh share down, and says why', async () => {
  const { issuer, gateway } = await gatewayScene();
  const { status, body } = await issuer.provision(gateway, {
    protocol: { ssh: { permissions: ['read'], resource: 'plans' } },
  });
  expect([status, body.message]).toEqual([400, expect.stringContaining('start it with --sftp')]);
});
