import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readTree } from '../support/gateway.js';
import { sharedScene } from './scene.js';
import { startNextcloud } from './stand-ins/nextcloud.js';
import { startOpenCloudMeshGo } from './stand-ins/opencloudmesh-go.js';
import { startOwnCloud } from './stand-ins/owncloud.js';
import { startCernBox, startOcis, startOpenCloud } from './stand-ins/reva.js';
import { startSeafile } from './stand-ins/seafile.js';

const { clock, door, send, newest, download, markUnsigned, befriend } = sharedScene();
const BYTES = randomBytes(70_000);
const NAME = 'Größe & 100% #1.bin';

/**
 * What each does: `keys` and `invites`; `tokens` for the Code Flow; `accepts` if it sends SHARE_ACCEPTED and `hears` if
 * it takes it; `declines`; `unshares` if it sends SHARE_UNSHARED and `forgets` if it takes it; `folders`; and `grants`
 * if it can give the right to write.
 */
const OCM_1 = 'accepts hears declines unshares forgets folders grants';
const PRODUCTS = [
  ['Nextcloud 25', startNextcloud, { version: 25 }, OCM_1],
  ['Nextcloud 28', startNextcloud, { version: 28 }, OCM_1],
  ['Nextcloud 30', startNextcloud, { version: 30 }, OCM_1],
  ['Nextcloud 30 in a folder', startNextcloud, { version: 30, folder: '/cloud' }, OCM_1],
  ['Nextcloud 31', startNextcloud, { version: 31 }, `${OCM_1} keys`],
  ['Nextcloud 32', startNextcloud, { version: 32 }, `${OCM_1} keys invites`],
  ['Nextcloud 34 in a folder', startNextcloud, { version: 34, folder: '/apps/nc' }, `${OCM_1} keys invites`],
  ['Nextcloud 35, signing by label', startNextcloud, { version: 35, older: true }, `${OCM_1} keys invites tokens`],
  ['Nextcloud 35', startNextcloud, { version: 35 }, `${OCM_1} keys invites tokens`],
  ['Nextcloud 35 in a folder', startNextcloud, { version: 35, folder: '/cloud' }, `${OCM_1} keys invites tokens`],
  ['CERNBox', startCernBox, { codeFlow: false }, 'invites folders grants'],
  ['CERNBox with the Code Flow', startCernBox, { codeFlow: true }, 'invites tokens folders grants'],
  ['Reva 3.9', startCernBox, { old: true, codeFlow: false }, 'invites folders grants'],
  [
    'Reva 3.9 with the Code Flow, renamed',
    startCernBox,
    { old: true, codeFlow: true, provider: 'Campus Box' },
    'invites folders grants',
  ],
  ['OpenCloud', startOpenCloud, {}, 'invites folders grants'],
  ['oCIS', startOcis, {}, 'invites forgets folders grants'],
  ['ownCloud 10', startOwnCloud, {}, OCM_1],
  ['Seafile', startSeafile, {}, 'hears declines unshares forgets folders'],
  ['opencloudmesh-go', startOpenCloudMeshGo, {}, 'keys invites tokens accepts hears declines forgets'],
];

describe.each(PRODUCTS)('%s', (_name, start, options, traits) => {
  const it = Object.fromEntries(traits.split(' ').map((trait) => [trait, true]));
  const alice = () => `alice@${door.server}`;

  async function meet(product) {
    expect((await product.discover(door.server)).endPoint).toBe(`${door.origin}/ocm`);
    if (!it.keys) await expect(product.share(alice(), 'Too early', BYTES)).rejects.toThrow(/403.*exchange an invite/);
    if (!it.invites) return it.keys || markUnsigned(product);
    await befriend(product);
    expect((await door.items('/contacts?user=alice'))[0].address).toBe(product.address);
    expect((await door.ok('POST', '/contacts', { user: 'bob', invite: product.invite() })).address).toBe(
      product.address,
    );
    expect(product.contacts).toEqual([alice(), `bob@${door.server}`]);
  }

  async function weShareAFile(product) {
    const sent = await send(product.address, NAME, BYTES);
    expect(sent.mode).toBe(it.tokens ? 'provisioned' : 'introspected');
    const [taken] = product.inbox;
    expect(taken).toMatchObject({ providerId: sent.providerId, name: NAME });
    if (it.accepts) await product.accept(taken);
    expect(await door.stateOf(sent.path)()).toBe(it.accepts ? 'accepted' : 'sent');
    const dav = await product.mount(taken);
    expect(await dav.list()).toMatchObject([{ isFolder: false, properties: { getcontentlength: '70000' } }]);
    expect((await dav.read()).equals(BYTES)).toBe(true);
    expect(await dav.write('', 'changed')).toBe(403);

    await door.ok('DELETE', sent.path);
    await expect(dav.read()).rejects.toThrow(/answered 401|invalid_grant/);
    await door.idle();
    expect(product.inbox).toEqual(it.forgets ? [] : [taken]);
    expect((await door.ok('GET', sent.path)).lastError).toBeUndefined();
  }

  async function weShareAFolder(product) {
    const sent = await send(product.address, 'Plans', { [NAME]: BYTES }, { permissions: ['read', 'write'] });
    const dav = await product.mount(product.inbox.at(-1));
    const [before, ...inside] = await dav.list();
    expect([before, ...inside]).toMatchObject([{ isFolder: true }, { isFolder: false, name: NAME }]);
    expect((await dav.read(NAME)).equals(BYTES)).toBe(true);
    expect(await dav.write('reply ü.txt', 'agreed')).toBe(201);
    expect(await readFile(join(sent.onDisk, 'reply ü.txt'), 'utf8')).toBe('agreed');
    expect((await dav.list())[0].properties.getetag).not.toBe(before.properties.getetag);
    expect([await dav.makeFolder('sub'), await dav.rename('reply ü.txt', 'sub/final.txt')]).toEqual([201, 201]);
    expect([(await dav.list('sub')).at(-1).name, await dav.remove(NAME)]).toEqual(['final.txt', 204]);
    expect(await readTree(sent.onDisk)).toEqual({ 'sub/': '', 'sub/final.txt': 'agreed' });
  }

  async function itDeclines(product) {
    const sent = await send(product.address, 'unwanted.txt', BYTES);
    await product.decline(product.inbox.at(-1));
    expect(await door.stateOf(sent.path)()).toBe('declined');
  }

  /** `content` is bytes, or a folder of them. */
  async function itShares(product, name, content, writable) {
    const isFile = content === BYTES;
    const made = await product.share(alice(), name, content, writable);
    const got = await newest();
    expect(got).toMatchObject({ name, sender: product.address, state: 'pending', verified: it.keys === true });
    await door.ok('POST', `${got.path}/accept`);
    await door.retryNow();
    await door.idle();
    expect(made.accepted).toBe(it.hears);
    expect(await door.ok('GET', got.path)).toMatchObject({
      resourceType: isFile ? 'file' : 'folder',
      permissions: writable ? ['read', 'write'] : ['read'],
      available: true,
      expiresAt: null,
    });
    expect((await download(got, isFile ? '' : NAME)).equals(BYTES)).toBe(true);
    return { made, ...got };
  }

  test('meets us, and shares go both ways', async () => {
    const product = await start({ clock, ...options });
    await meet(product);
    await weShareAFile(product);
    if (it.folders) await weShareAFolder(product);
    if (it.declines) await itDeclines(product);

    const file = await itShares(product, NAME, BYTES, false);
    if (!it.folders) return;
    const folder = await itShares(product, 'Results', { [NAME]: BYTES }, it.grants === true);
    if (!it.unshares) return;
    await product.unshare(folder.made);
    await expect.poll(door.stateOf(folder.path)).toBe('unshared');
    expect((await download(file)).equals(BYTES)).toBe(true);
  });
});
