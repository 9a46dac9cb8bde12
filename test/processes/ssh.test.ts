import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openSsh, readTree, writeTree } from '../support/gateway.js';
import { startCommand, startInstitution } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';

test('a share over SSH works until it is revoked, also if the gateway is down at either time', async ({ skip }) => {
  const ssh = await openSsh(skip);
  const cwd = await writeTree(await tempFolder(), { 'files/plans/a.txt': 'first' });
  const [a, b] = await Promise.all([startInstitution(), startInstitution()]);
  const line = `gateway --root files --ocm ${a.origin} --listen 127.0.0.1:${await freePort()} --sftp 127.0.0.1:${await freePort()}`;
  const startGateway = () => startCommand(line.split(' '), { cwd, ready: /pairing add .*\n/ });
  let gateway = await startGateway();
  const [, fingerprint, pairing] = /host key is (\S+).*frontdoor (pairing add [^\n]*)/s.exec(gateway.output.stderr);
  await a.cli.json(...pairing.split(' '));
  await a.ok('PUT', '/users/alice', { displayName: 'Alice' });
  await b.cli.json('user', 'add', 'bob', '--ssh-key', `${ssh.publicKey} bob@laptop`);
  await b.cli.json('user', 'update', 'bob', '--email', 'bob@example.org');
  const bob = `bob@${new URL(b.origin).host}`;
  const share = (rights) =>
    a.cli.json(...`share create plans --protocols ssh --owner alice --with ${bob} --permissions ${rights}`.split(' '));
  const accept = async ({ providerId }) => {
    await a.idle();
    const { id } = (await b.items('/received')).find((received) => received.providerId === providerId);
    await b.ok('POST', `/received/${id}/accept`);
    const { url } = await b.cli.json('received', 'access', id, '--protocol', 'ssh');
    expect(url).toMatch(new RegExp(`^${providerId}@localhost:\\d+/$`));
    return { id, url, state: b.stateOf(`/received/${id}`) };
  };
  const DENIED = { stderr: expect.stringContaining('Permission denied (publickey)') };

  await gateway.kill();
  const writable = await share('read,write');
  expect([writable.state, writable.lastError, await b.items('/received')]).toEqual([
    'pending',
    expect.stringContaining('gateway'),
    [],
  ]);
  gateway = await startGateway();
  await a.cli.json('outbox', 'retry');
  const first = await accept(writable);
  const [, login, port] = /(.*):(\d+)/.exec(first.url);
  expect(await b.cli.text('received', 'access', first.id)).toContain(`sftp -P ${port} ${login}\n`);
  expect(await ssh.scp(`scp://${first.url}a.txt`, 'copy')).toMatchObject({ code: 0 });
  expect(await ssh.sftp(first.url, 'put copy reply.txt')).toMatchObject({ code: 0 });
  expect(await readTree(join(cwd, 'files/plans'))).toEqual({ 'a.txt': 'first', 'reply.txt': 'first' });
  expect(await ssh.knownFingerprint()).toBe(fingerprint);

  const session = ssh.session(first.url);
  session.stdin.write('pwd\n');
  await expect.poll(() => session.output.stdout).toContain('Remote working directory');
  await a.ok('DELETE', `/shares/${writable.providerId}`);
  await a.idle();
  expect((await session.finish('get a.txt late\n')).code).not.toBe(0);
  expect(await ssh.sftp(first.url, 'ls')).toMatchObject(DENIED);

  const readable = await share('read');
  const second = await accept(readable);
  expect(await ssh.sftp(second.url, 'get a.txt', '-rm a.txt')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('denied'),
  });
  await gateway.kill();
  expect((await a.ok('DELETE', `/shares/${readable.providerId}`)).state).toBe('revoked');
  await expect.poll(second.state).toBe('unshared');
  await startGateway();
  await a.cli.json('outbox', 'retry');
  await a.idle();
  expect(await ssh.sftp(second.url, 'ls')).toMatchObject(DENIED);
  expect(await readTree(join(cwd, '.frontdoor-gateway/records'))).toEqual({});
});
