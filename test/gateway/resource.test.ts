import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { davClient, gatewayScene, readTree, writeTree } from '../support/gateway.js';
import { freePort } from '../support/resources.js';

const FILES = {
  'Plans/a.txt': 'by name',
  'my projects/x/a.txt': 'by uri',
  'my projects/x/my projects/x/a.txt': 'inner',
};

describe('a share from an OCM server that sends no resource', () => {
  const protocol = (uri) => ({ name: 'multi', webdav: { uri, permissions: ['read', 'write'] } });

  test.each([
    ['my%20projects/x', 'by uri'],
    ['/dav/my%20projects/x/', 'by uri'],
    ['https://files.example.org/dav/my%20projects/x', 'by uri'],
    ['share-1', 'by name'],
    ['https://files.example.org/dav/share-1', 'by name'],
    [randomUUID(), 'by name'],
    ['/dav/', 'by name'],
    [undefined, 'by name'],
  ])('with the uri %s is found %s', async (uri, content) => {
    const { gateway, share } = await gatewayScene(FILES);
    const { token } = await share({ providerId: 'share-1', protocol: protocol(uri) });
    const { pathname } = new URL(uri ?? '', `${gateway.origin}/dav/`);
    for (const base of [pathname, '/dav/share-1', '/dav/']) {
      const dav = davClient(gateway.origin + base, `Bearer ${token}`);
      expect((await dav.call('GET', '/a.txt')).text).toBe(content);
      expect(Object.keys(await dav.list())).toContain(`${dav.base}/a.txt`);
    }
  });

  test('is served from a self-contained token too, and moves stay within it', async () => {
    const { root, issuer, gateway } = await gatewayScene(FILES);
    const token = issuer.token({ ocm_ip: issuer.describe({ protocol: protocol('my%20projects/x') }) });
    const dav = davClient(`${gateway.origin}/dav/my%20projects/x`, `Bearer ${token}`);
    expect(await dav.status('MOVE', '/a.txt', { destination: '/dav/my%20projects/b.txt' })).toBe(403);
    expect(await dav.status('MOVE', '/a.txt', { destination: `${dav.base}/b.txt` })).toBe(201);
    expect((await readTree(root))['my projects/x/b.txt']).toBe('by uri');
  });

  test('is at the bare prefix for Basic, even where a folder in it is named like its uri', async () => {
    const { gateway, share } = await gatewayScene(FILES);
    const { token } = await share({ protocol: protocol('my%20projects/x') });
    const dav = davClient(`${gateway.origin}/dav/`, `Basic ${Buffer.from(`${token}:`).toString('base64')}`);
    expect((await dav.call('GET', '/my%20projects/x/a.txt')).text).toBe('inner');
  });

  test.each([
    ['missing/Plans', 'Plans', 'does not exist'],
    ['../Plans', 'Plans', '".."'],
    ['%2e', 'Plans', '".."'],
    ['%2F', 'Plans', '".."'],
    ['share-1', '/', 'nor its "name" is a path'],
    ['share-1', '.', 'nor its "name" is a path'],
    ['share-1', undefined, 'nor its "name" is a path'],
  ])('with the uri %s and the name %s is refused', async (uri, name, words) => {
    const { issuer, gateway } = await gatewayScene(FILES);
    const { status, body } = await issuer.provision(gateway, { name, protocol: protocol(uri) });
    expect([status, body.message]).toEqual([400, expect.stringContaining(words)]);
  });

  test('is told its SSH address', async () => {
    const port = await freePort();
    const { issuer, gateway } = await gatewayScene(FILES, { sftp: { host: '127.0.0.1', port } });
    const ssh = { uri: 'guest@files.example.org:22/x', permissions: ['read'] };
    const { body } = await issuer.provision(gateway, { protocol: { name: 'multi', ssh } });
    expect(body.protocol).toEqual({ ssh: { uri: `share-1@localhost:${port}/` } });
  });
});

describe('a pasted resource', () => {
  test('is found in the forms that other systems give it', async () => {
    const { root, share } = await gatewayScene({ 'alice/My Plans/Zoe\u0308/a.txt': 'found' }, { rootBelow: '{owner}' });
    for (const resource of [
      ' My Plans/Zoë\n',
      '"My Plans\\Zoë\\"',
      'My%20Plans/Zo%C3%AB',
      `${root}/alice/My Plans/Zoë`,
    ])
      expect((await (await share({ resource })).call('GET', '/a.txt')).text, resource).toBe('found');
  });

  test('keeps the meaning that it had when it was provisioned', async () => {
    const { root, share } = await gatewayScene({ 'one/a.txt': 'tidy', 'two /a.txt': 'literal', 'two/a.txt': 'other' });
    const [one, two] = [await share({ resource: 'one ' }), await share({ resource: 'two ' })];
    expect((await two.call('GET', '/a.txt')).text).toBe('literal');
    await writeTree(root, { 'one /a.txt': 'later' });
    await rm(join(root, 'two '), { recursive: true });
    await share({ providerId: one.providerId, resource: 'one ' });
    await share({ providerId: two.providerId, resource: 'two ' });
    expect([(await one.call('GET', '/a.txt')).text, await two.status('GET', '/a.txt')]).toEqual(['tidy', 404]);
  });

  test.each([
    ['C:\\Users\\alice\\plans', 'a path on another computer'],
    ['\\\\nas\\home\\plans', 'a path on another computer'],
    ['https://cloud.example.org/apps/files/?dir=/plans', 'a web address'],
    ['~', 'does not exist'],
    [' ', 'does not exist'],
  ])('%j is refused with the reason', async (resource, words) => {
    const { issuer, gateway } = await gatewayScene();
    expect((await issuer.provision(gateway, { resource })).body.message).toContain(words);
  });
});
