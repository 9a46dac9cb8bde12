// A data folder as the first release wrote it. Every later release must serve from it, so never write it anew.
import { createHash } from 'node:crypto';
import { cp, mkdir, realpath, rename } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { davClient, openSsh, readTree, startIssuer, startTestGateway, writeTree } from '../support/gateway.js';
import { freePort, tempFolder } from '../support/resources.js';

const FIXTURE = new URL('../fixtures/gateway-v1', import.meta.url);
const WRITTEN_FOR = { server: 'localhost:11779', root: '/tmp/files' };
const LOCK_TOKEN = 'urn:uuid:7d4ee9d7-3ad1-4503-8914-0e20d0b4dc15';
const nameFor = (text) => createHash('sha256').update(text).digest('hex').slice(0, 32);

/** Starts on a copy, which is moved to this run's OCM server, root, time and SSH key by the rules of its format. */
async function openFixture(sshKey = '$&') {
  const issuer = await startIssuer();
  const root = await realpath(await writeTree(await tempFolder(), { 'plans/a.txt': 'first' }));
  const dataDir = await tempFolder();
  await cp(FIXTURE, dataDir, { recursive: true });
  const move = async (placeOf) => {
    const [from, to] = [WRITTEN_FOR, { server: issuer.server, root }].map((where) => join(dataDir, placeOf(where)));
    await mkdir(dirname(to), { recursive: true });
    await rename(from, to);
  };
  for (const id of ['share-1', 'share-2']) await move(({ server }) => `records/${nameFor(`${server} ${id}`)}.json`);
  await move(({ root }) => join('properties', ...root.split('/').slice(1).map(nameFor)));
  for (const [path, text] of Object.entries(await readTree(dataDir))) {
    const moved = text
      .replaceAll(WRITTEN_FOR.server, issuer.server)
      .replaceAll(WRITTEN_FOR.root, root)
      .replace(/(?<="endsAt": )\d+/, String(Date.now() + 3_600_000))
      .replace(/ssh-ed25519 [^"]+/, sshKey);
    await writeTree(dataDir, { [path]: moved });
  }
  const sftp = { host: '127.0.0.1', port: await freePort() };
  return { issuer, sftp, gateway: await startTestGateway([{ url: issuer.origin, root }], { dataDir, sftp }) };
}

test('its key, records, properties and locks serve WebDAV, and its shares can be revoked', async () => {
  const { issuer, gateway } = await openFixture();
  const { keys } = await (await fetch(`${gateway.origin}/.well-known/jwks.json`)).json();
  expect(keys).toMatchObject([
    { x: '69tdgfMuxjcIETOF8FD78NDGrC1RJAKOaY0gsuFU7xs', kid: `${gateway.origin}/ocm-ip#b60dcd7b8d122026` },
  ]);
  const [folder, file] = ['share-1', 'share-2'].map((client_id) =>
    davClient(`${gateway.origin}/dav`, `Bearer ${issuer.token({ client_id })}`),
  );
  expect((await folder.properties('/a.txt')).colour).toBe('red');
  expect([await folder.put('/a.txt', 'x'), await folder.put('/a.txt', 'second', { if: `(<${LOCK_TOKEN}>)` })]).toEqual([
    423, 204,
  ]);
  expect([(await file.call('GET', '/')).text, await file.put('/', 'x')]).toEqual(['second', 403]);
  expect([(await issuer.revoke(gateway)).body.status, await folder.status('GET', '/a.txt')]).toEqual(['revoked', 401]);
});

test('its host key and record serve SFTP', async ({ skip }) => {
  const ssh = await openSsh(skip);
  const { sftp } = await openFixture(ssh.publicKey);
  expect(await ssh.sftp(`share-1@127.0.0.1:${sftp.port}`, '@ls -1')).toMatchObject({ code: 0, stdout: 'a.txt\n' });
  expect(await ssh.knownFingerprint()).toBe('SHA256:Oi40C4zL7CMpfGd671BBTtEWfXfzT+1U8c03uDng8wE');
});
