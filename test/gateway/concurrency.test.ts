// Clients that race for a few names, over WebDAV and SFTP and through different shares of one folder.

import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { generateHostKey } from '../../src/gateway/sftp/keys.js';
import { parseNetwork } from '../../src/net/index.js';
import { davClient, gatewayScene, readTree } from '../support/gateway.js';
import { freePort } from '../support/resources.js';

const LOCK = '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
const SEED = Number(process.env.OCM_FAULT_SEED ?? 1);
const privateKey = generateHostKey();
const publicKey = `ssh-ed25519 ${ssh2.utils.parseKey(privateKey).getPublicSSH().toString('base64')}`;
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** Each `client` has a share of its own, of the folder `plans`. */
async function raceScene(files, options = {}) {
  const port = await freePort();
  const scene = await gatewayScene({ 'plans/': '', ...files }, { sftp: { host: '127.0.0.1', port }, ...options });
  const connect = (username, key = privateKey) => {
    const ssh = new ssh2.Client().on('error', () => {}).connect({ host: '127.0.0.1', port, username, privateKey: key });
    onTestFinished(() => void ssh.destroy());
    return ssh;
  };
  const client = async () => {
    const webdav = { resource: 'plans', permissions: ['read', 'write'] };
    const dav = await scene.share({
      protocol: { name: 'multi', webdav, ssh: { ...webdav, recipientPublicKeys: [publicKey] } },
    });
    const ssh = connect(dav.providerId);
    await once(ssh, 'ready');
    const session = await promisify(ssh.sftp).call(ssh);
    const sftp = (name, ...args) => promisify(session[name]).call(session, ...args);
    const succeeds = (work) =>
      work.then(
        () => true,
        () => false,
      );
    return {
      ...dav,
      sftp,
      lock: async (path, headers = {}) => (await dav.call('LOCK', path, headers, LOCK)).headers['lock-token'],
      move: async (from, to) =>
        (await dav.status('MOVE', from, { destination: dav.base + to, overwrite: 'F' })) === 201,
      rename: (from, to) => succeeds(sftp('rename', from, to)),
      /** Only the answer to the close says whether the file was saved. */
      async write(path, flags, text) {
        const handle = await sftp('open', path, flags).catch(() => undefined);
        if (!handle) return false;
        await sftp('write', handle, Buffer.from(text), 0, text.length, 0);
        return succeeds(sftp('close', handle));
      },
    };
  };
  return { ...scene, connect, client, plans: () => readTree(join(scene.root, 'plans')) };
}

test('of several writes with one condition, exactly one succeeds', async () => {
  const { client, plans } = await raceScene();
  const clients = await times(4, client);
  for (let round = 0; round < 10; round += 1) {
    const winner = async (write) => {
      const outcomes = await Promise.all(clients.map(write));
      expect(outcomes.filter(Boolean).length).toBe(1);
      return outcomes.indexOf(true);
    };
    const maker = await winner(async (one, i) =>
      i % 2
        ? one.write(`/n${round}`, 'wx', `by ${i}`)
        : (await one.put(`/n${round}`, `by ${i}`, { 'if-none-match': '*' })) === 201,
    );
    const { text, headers } = await clients[0].call('GET', `/n${round}`);
    expect(text).toBe(`by ${maker}`);
    const editor = await winner(
      async (one, i) => (await one.put(`/n${round}`, `edit ${i}`, { 'if-match': headers.etag })) === 204,
    );

    await Promise.all(clients.map((one, i) => one.put(`/from${round}-${i}`, `file ${i}`)));
    const mover = await winner((one, i) => (i % 2 ? one.rename : one.move)(`/from${round}-${i}`, `/to${round}`));
    const stayed = clients.map((_, i) => [`from${round}-${i}`, `file ${i}`]).filter((_, i) => i !== mover);
    expect(await plans()).toMatchObject({
      [`n${round}`]: `edit ${editor}`,
      [`to${round}`]: `file ${mover}`,
      ...Object.fromEntries(stayed),
    });
  }
});

test("uploads that began before another client's LOCK do not overwrite the holder's save", async () => {
  const { gateway, client, plans } = await raceScene({ 'plans/a.txt': 'first' });
  const [slow, holder] = await times(2, client);
  const upload = slow.open('PUT', '/a.txt', { 'content-length': 4 });
  upload.write('la');
  await expect.poll(() => readdir(join(gateway.dataDir, 'uploads'))).not.toEqual([]);
  const handle = await slow.sftp('open', '/a.txt', 'w');

  expect(await holder.put('/a.txt', 'saved', { if: `(${await holder.lock('/a.txt')})` })).toBe(204);
  expect((await once(upload.end('te'), 'response'))[0].resume().statusCode).toBe(423);
  await expect(slow.sftp('close', handle)).rejects.toThrow('locked');
  expect(await plans()).toEqual({ 'a.txt': 'saved' });
});

test("a lock on a folder does not open another client's lock on a file in it", async () => {
  const { client } = await raceScene({ 'plans/sub/a.txt': 'first' });
  const [one, other] = await times(2, client);
  const token = await one.lock('/sub', { depth: '0' });
  expect(await other.lock('/sub/a.txt')).toBeDefined();
  const headers = { if: `<${one.base}/sub> (${token})` };
  expect([await one.put('/sub/a.txt', 'x', headers), await one.status('DELETE', '/sub/a.txt', headers)]).toEqual([
    423, 423,
  ]);
});

test('a client that stalls in the body of a LOCK, PROPPATCH or MKCOL holds nobody up', async () => {
  const { client } = await raceScene({ 'plans/a.txt': 'first' });
  const [slow, other] = await times(2, client);
  const stalled = ['LOCK', 'PROPPATCH', 'MKCOL'].map((method) =>
    slow.open(method, '/a.txt', { 'transfer-encoding': 'chunked' }).on('error', () => {}),
  );
  await Promise.all(stalled.map((request) => new Promise((sent) => request.write('<', sent))));
  for (const text of ['second', 'third']) expect(await other.put('/a.txt', text)).toBe(204);
  for (const request of stalled) request.destroy();
});

test(`no acknowledged write is lost among appends, moves and locks, with seed ${SEED}`, async () => {
  const names = ['/a', '/b', '/c', '/sub/d'];
  const { client, plans } = await raceScene({ 'plans/sub/': '' });
  const appendIfUnchanged = async (one, path, line) => {
    const { status, text, headers } = await one.call('GET', path);
    const [before, condition] = status === 200 ? [text, { 'if-match': headers.etag }] : ['', { 'if-none-match': '*' }];
    return (await one.put(path, before + line, condition)) < 300;
  };
  const appendUnderLock = async (one, path, line) => {
    const token = await one.lock(path);
    if (!token) return false;
    expect(await one.put(path, (await one.call('GET', path)).text + line, { if: `(${token})` })).toBe(204);
    expect(await one.status('UNLOCK', path, { 'lock-token': token })).toBe(204);
    return true;
  };
  // Each says whether its line was acknowledged. None replaces or deletes without a condition.
  const steps = {
    appendIfUnchanged,
    appendUnderLock,
    appendBySftp: (one, path, line) => one.write(path, 'a', line),
    move: (one, path, _line, to) => one.move(path, to).then(() => false),
    rename: (one, path, _line, to) => one.rename(path, to).then(() => false),
  };
  const step = fc.tuple(fc.constantFrom(...Object.keys(steps)), fc.constantFrom(...names), fc.constantFrom(...names));
  const scripts = fc.sample(fc.array(step, { minLength: 50, maxLength: 50 }), { seed: SEED, numRuns: 8 });

  const acknowledged = [];
  await Promise.all(
    scripts.map(async (script, index) => {
      const one = await client();
      for (const [count, [name, path, to]] of script.entries()) {
        const line = `${name} ${index}.${count}`;
        if (await steps[name](one, path, `${line}\n`, to)) acknowledged.push(line);
      }
    }),
  );
  expect(
    Object.values(await plans())
      .join('')
      .split('\n')
      .filter(Boolean)
      .sort(),
  ).toEqual(acknowledged.sort());
  expect(acknowledged.length).toBeGreaterThan(20);
});

test('a source that keeps failing gets 429 and one SSH try, while valid credentials still pass', async () => {
  let now = Date.now() + 60_000;
  const { gateway, connect, client } = await raceScene({}, { clock: () => new Date(now) });
  const guesser = davClient(`${gateway.origin}/dav`, 'Bearer a.b.c');
  let answer = await guesser.call('GET');
  let refused = 0;
  for (; answer.status === 401 && refused < 1000; refused += 1) answer = await guesser.call('GET');
  expect([answer.status, answer.headers['retry-after'], refused]).toEqual([429, '1', 200]);

  const valid = await client();
  expect(await valid.status('PROPFIND')).toBe(207);
  const failures = [];
  const wrong = connect(valid.providerId, generateHostKey()).on('error', ({ level }) => failures.push(level));
  await new Promise((closed) => wrong.on('close', closed));
  expect(failures).not.toContain('client-authentication');
  now += 1000;
  expect(await guesser.status('GET')).toBe(401);
});

test('a source that is out of failures causes no introspection, and behind a trusted proxy no other source pays for it', async () => {
  const now = new Date();
  const { gateway, issuer } = await gatewayScene(
    {},
    { clock: () => now, trustedProxies: [parseNetwork('127.0.0.0/8')] },
  );
  const guess = (n, from) =>
    davClient(`${gateway.origin}/dav`, `Bearer guess-${n}`).status('GET', '', { 'x-forwarded-for': from });
  for (let n = 0; n < 200; n += 1) await guess(n, '192.0.2.1');
  expect([await guess(200, '192.0.2.1'), issuer.seen('/ocm/introspect').length]).toEqual([429, 200]);
  expect(await guess(201, '192.0.2.2')).toBe(401);
});
