import { mkdirSync, writeFileSync } from 'node:fs';
import { rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gatewayScene } from '../support/gateway.js';

const QUESTION = `<?xml version="1.0"?>
<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:ocs="http://open-collaboration-services.org/ns">
  <d:prop><d:getlastmodified/><d:getcontentlength/><d:getcontenttype/><oc:permissions/><ocs:share-permissions/>
  <d:resourcetype/><d:getetag/><d:quota-available-bytes/></d:prop>
</d:propfind>`;

test.each([
  [['read'], ['G', '1'], ['G', '1']],
  [
    ['read', 'write'],
    ['GDNVCK', '15'],
    ['GDNVW', '11'],
  ],
  [
    ['read', 'share'],
    ['RG', '17'],
    ['RG', '17'],
  ],
])(
  'the rights %j show in both permission properties, with the folder itself first',
  async (permissions, ofFolder, ofFile) => {
    const dav = await (await gatewayScene()).share({ permissions });
    const [folder, file] = Object.values(await dav.list('/', '1', QUESTION));
    expect([folder, file].map((found) => [found.permissions, found['share-permissions']])).toEqual([ofFolder, ofFile]);
    const getetag = expect.stringMatching(/^"[\w-]{1,38}"$/);
    expect(folder).toMatchObject({
      resourcetype: 'collection',
      getetag,
      'quota-available-bytes': expect.stringMatching(/^\d+$/),
    });
    expect(file).toMatchObject({ resourcetype: '', getetag, getcontentlength: '5', getcontenttype: 'text/plain' });
  },
);

test('the ETags of the root and of each folder on the way change with anything below, and only then', async () => {
  const { root, share } = await gatewayScene({ 'plans/x/y/a.txt': 'first', 'plans/quiet/b.txt': '', outside: '' });
  const dav = await share();
  const deep = (name) => join(root, 'plans/x/y', name);
  const tags = async () => Object.values(await dav.list()).map(({ getetag }) => getetag);
  let last = await tags();
  const changedBy = async (change) => {
    await change();
    const before = last;
    last = await tags();
    return last.map((tag, i) => tag !== before[i]);
  };
  const { mtime } = await stat(deep('a.txt'));
  for (const change of [
    () => writeFile(deep('a.txt'), 'again').then(() => utimes(deep('a.txt'), mtime, mtime)),
    () => rename(deep('a.txt'), deep('b.txt')),
    () => rm(deep('b.txt')),
    () => dav.put('/x/y/c.txt', 'new'),
    () => dav.call('MKCOL', '/x/y/z'),
  ]) {
    expect(await changedBy(change), String(change)).toEqual([true, false, true]);
  }
  expect(await changedBy(() => writeFile(join(root, 'outside'), 'changed'))).toEqual([false, false, false]);
  expect(await changedBy(() => share({ providerId: dav.providerId, permissions: ['read'] }))).toEqual([
    true,
    true,
    true,
  ]);
});

test('a large tree rests between walks, but a change through the gateway shows at once', async () => {
  const { root, clock, share } = await gatewayScene();
  for (let i = 0; i < 2100; i += 1) {
    mkdirSync(join(root, `plans/${i % 7}`), { recursive: true });
    writeFileSync(join(root, `plans/${i % 7}/${i}`), '');
  }
  const dav = await share();
  const tag = async () => (await dav.properties('/')).getetag;
  const first = await tag();
  await writeFile(join(root, 'plans/0/0'), 'on disk');
  expect(await tag()).toBe(first);
  clock.advance(60);
  const second = await tag();
  await dav.put('/1/1', 'through the gateway');
  expect(new Set([first, second, await tag()]).size).toBe(3);
});

test("a folder's time moves with every change below it, and only then", async () => {
  const { root, gateway, share } = await gatewayScene({ 'plans/x/y/a.txt': 'first', 'plans/quiet/b.txt': '' });
  const dav = await share();
  const times = async () => Object.values(await dav.list()).map(({ getlastmodified }) => Date.parse(getlastmodified));
  const first = await times();
  await gateway.restart();
  expect(await times()).toEqual(first);
  let last = first;
  for (const change of [
    () => writeFile(join(root, 'plans/x/y/a.txt'), 'again').then(() => utimes(join(root, 'plans/x/y/a.txt'), 1, 1)),
    () => rm(join(root, 'plans/x/y/a.txt')),
    () => dav.put('/x/y/c.txt', 'new'),
  ]) {
    await change();
    const before = last;
    last = await times();
    expect(last.map((time, i) => Math.sign(time - before[i]))).toEqual([1, 0, 1]);
  }
});

test("a client sets a file's time in any of the usual ways", async () => {
  const { root, share } = await gatewayScene();
  const dav = await share();
  const onDisk = async () => (await stat(join(root, 'plans/a.txt'))).mtime.toISOString();
  const patch = async (property) =>
    (
      await dav.call(
        'PROPPATCH',
        '/a.txt',
        {},
        `<propertyupdate xmlns="DAV:"><set><prop>${property}</prop></set></propertyupdate>`,
      )
    ).text;
  expect(await patch('<lastmodified>86400</lastmodified>')).toContain('200 OK');
  expect([await onDisk(), (await dav.properties('/a.txt')).lastmodified]).toEqual([
    '1970-01-02T00:00:00.000Z',
    undefined,
  ]);
  await patch(
    '<Win32LastModifiedTime xmlns="urn:schemas-microsoft-com:">Tue, 01 Jan 2030 10:00:00 GMT</Win32LastModifiedTime>',
  );
  expect(await onDisk()).toBe('2030-01-01T10:00:00.000Z');
  for (const value of ['soon', '', '-1', '1e99', '9'.repeat(20)])
    expect(await patch(`<lastmodified>${value}</lastmodified>`), value).toContain('409');
  const { headers } = await dav.call('PUT', '/a.txt', { 'x-oc-mtime': '1500000000' }, 'new');
  expect([headers['x-oc-mtime'], await onDisk()]).toEqual(['accepted', '2017-07-14T02:40:00.000Z']);
  expect(headers.etag).toBe((await dav.properties('/a.txt')).getetag);
});

test.each([
  "<d:propfind xmlns:d='DAV:'><allprop/></d:propfind>",
  '<propfind><prop><getcontentlength/></prop></propfind>',
  '<?xml version="1.0"?>\n<D:propfind><D:prop><d:getcontentlength/></D:prop></D:propfind>',
])('%s is read as meant, at a path with harmless segments', async (body) => {
  const dav = await (await gatewayScene()).share();
  expect(await dav.list('//./%2e/a.txt', '0', body)).toMatchObject({
    [`${dav.base}/a.txt`]: { getcontentlength: '5' },
  });
});
