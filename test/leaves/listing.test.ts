import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { correctPermissions, readListing } from '../../src/ocm/index.js';
import { problem, SEEDED } from './outcome.js';

const FOLDER = '<d:resourcetype><d:collection/></d:resourcetype>';
const FILE = '<d:resourcetype/><d:getcontentlength>5</d:getcontentlength>';
const propstat = (props, status = '200 OK') =>
  `<d:propstat><d:prop>${props}</d:prop><d:status>HTTP/1.1 ${status}</d:status></d:propstat>`;
const entry = (href, inner) => `<d:response><d:href>${href}</d:href>${inner}</d:response>`;
const folder = (href) => entry(href, propstat(FOLDER));
const file = (href) => entry(href, propstat(FILE));
const failed = (href, status) => entry(href, `<d:status>HTTP/1.1 ${status}</d:status>`);
const multistatus = (...entries) => `<d:multistatus xmlns:d="DAV:">${entries.join('')}</d:multistatus>`;

function read(body, { path = '/dav/my%20share', ...options } = {}) {
  const url = new URL(`https://files.example${path}`);
  return readListing(
    [body].flat().map((chunk) => Buffer.from(chunk)),
    { url, maxChildren: 100, ...options },
  );
}

/** The resource's kind, and then its members, with a slash after each folder. */
async function summary(...request) {
  const { self, children } = await read(...request);
  return [
    self.isFolder ? 'folder' : 'file',
    ...children.map(({ name, isFolder }) => name + (isFolder ? '/' : '')).sort(),
  ];
}

describe('hrefs', () => {
  test.each([
    ['paths', '/dav/my%20share/', '/dav/my%20share/'],
    ['no trailing slash', '/dav/my%20share', '/dav/my%20share/'],
    ['URLs', 'https://files.example/dav/my%20share/', 'https://files.example:443/dav/my%20share/'],
    ["a proxy's inner URLs", 'http://10.0.0.7:8080/srv/x/y/', 'http://10.0.0.7:8080/srv/x/y/'],
    ['no prefix at all', '/', '/'],
    ['a URL without a path', 'https://files.example', 'https://files.example/'],
    ['other escapes', '/d%61v/my share/', '/dav//my%20share/./'],
    ['relative references', './', ''],
    ['a reference without a scheme', '//files.example/dav/my%20share/', '//files.example/dav/my%20share/'],
  ])('may be %s, in any order', async (_name, own, prefix) => {
    const entries = [
      folder(own),
      file(`${prefix}%c3%bc%20%23.txt`),
      folder(`${prefix}sub/`),
      file(`${prefix}my%20share`),
    ];
    const orders = fc.shuffledSubarray(entries, { minLength: entries.length });
    const reading = fc.asyncProperty(orders, async (order) => {
      expect(await summary(multistatus(...order))).toEqual(['folder', 'my share', 'sub/', 'ü #.txt']);
    });
    await fc.assert(reading, { ...SEEDED, numRuns: 20 });
  });

  test('may leave names unescaped', async () => {
    const names = ['100% sure?.txt', 'a#b', 'a+b', 'ü'];
    const body = multistatus(folder('/dav/my share/'), ...names.map((name) => file(`/dav/my share/${name}`)));
    expect(await summary(body)).toEqual(['folder', ...names]);
  });

  test('that lead elsewhere, deeper or to the same name again are skipped', async () => {
    const others = ['..', '%2e%2e/', 'a%2Fb', 'a%00', 'sub/deep.txt', '../beside'].map((name) =>
      file(`/dav/my%20share/${name}`),
    );
    const twice = file('/dav/my%20share/a.txt');
    const body = multistatus(folder('/dav/'), file('/etc/passwd'), folder('/dav/my%20share/'), ...others, twice, twice);
    expect(await summary(body)).toEqual(['folder', 'a.txt']);
  });

  test('within a lock are not that of the entry', async () => {
    const lock =
      '<d:lockdiscovery><d:activelock><d:lockroot><d:href>/other</d:href></d:lockroot></d:activelock></d:lockdiscovery>';
    const locked = `<d:response>${propstat(FILE + lock)}<d:href>/dav/my%20share/a.txt</d:href></d:response>`;
    expect(await summary(multistatus(folder('/dav/my%20share/'), locked))).toEqual(['folder', 'a.txt']);
  });

  test('need not include the folder itself', async () => {
    expect(await summary(multistatus(file('/dav/my%20share/a.txt')))).toEqual(['folder', 'a.txt']);
    expect(await summary(multistatus(file('/x/a.txt'), file('/x/b.txt')))).toEqual(['folder', 'a.txt', 'b.txt']);
  });

  test.each([
    ['/dav', '/dav'],
    ['/', '/'],
    ['/dav/my%20share/', '/dav/my%20share/a.txt'],
  ])('of a single file that is listed as %s and %s give one file', async (...hrefs) => {
    expect(await summary(multistatus(...hrefs.map(file)))).toEqual(['file']);
  });
});

describe('statuses', () => {
  test.each([
    [failed('/dav/my%20share', '404 Not Found'), 404],
    [failed('/elsewhere', '503 Service Unavailable'), 503],
    [entry('/dav/my%20share/', propstat('<d:resourcetype/>', '404 Not Found')), 404],
    [entry('/dav/my%20share/', propstat('<d:resourcetype/>', '403 Forbidden')), 403],
  ])('of the resource itself are that of the listing: %s', async (only, status) => {
    expect(await read(multistatus(only))).toEqual({ status, children: [], truncated: false });
  });

  test('drop a member that is gone, and keep one that only cannot be described', async () => {
    const gone =
      '<d:response><d:href>gone</d:href><d:href>too</d:href><d:status>HTTP/1.1 404 Not Found</d:status></d:response>';
    const body = multistatus(folder('.'), gone, failed('private/', '403 Forbidden'), failed('busy.txt', '423 Locked'));
    expect(await summary(body)).toEqual(['folder', 'busy.txt', 'private/']);
  });

  test('of a propstat decide which properties count, in any order', async () => {
    const refused = propstat(`${FOLDER}<d:getcontentlength>9</d:getcontentlength>`, '404 Not Found');
    const { self } = await read(multistatus(entry('/dav/my%20share', refused + propstat(FILE))));
    expect(self).toMatchObject({ isFolder: false, size: 5 });
  });
});

test('a property of the same name in another namespace is not taken for ours', async () => {
  const other = '<x:permissions xmlns:x="urn:x">W</x:permissions><x:kind xmlns:x="urn:x"><x:collection/></x:kind>';
  const { self } = await read(multistatus(entry('.', propstat(FILE + other))));
  expect(self).toMatchObject({ isFolder: false, permissions: undefined });
});

describe('encodings', () => {
  const xml = (encoding) =>
    `<?xml version="1.0" encoding="${encoding}"?>${multistatus(folder('.'), file('Größe.txt'))}`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['UTF-8 with a byte order mark', Buffer.from(`\ufeff${xml('utf-8')}`), 'text/xml; charset=iso-8859-1'],
    ['UTF-8 after an empty line', Buffer.from(`\n${xml('utf-8')}`)],
    ['UTF-8 that claims to be UTF-16', Buffer.from(xml('utf-16'))],
    ['UTF-16LE', utf16(`\ufeff${xml('utf-16')}`)],
    ['UTF-16BE', utf16(`\ufeff${xml('utf-16')}`).swap16()],
    ['UTF-16LE without a mark', utf16(xml('utf-16'))],
    ['UTF-16BE without a mark', utf16(xml('utf-16')).swap16()],
    ['Latin-1 by its declaration', Buffer.from(xml('ISO-8859-1'), 'latin1')],
    ['Latin-1 by its charset', Buffer.from(xml('utf-8'), 'latin1'), 'text/xml; charset="iso-8859-1"'],
  ])('%s is read, whole or byte by byte', async (_name, bytes, contentType = undefined) => {
    for (const chunks of [[bytes], [...bytes].map((byte) => Buffer.of(byte))])
      expect(await summary(chunks, { contentType })).toEqual(['folder', 'Größe.txt']);
  });

  test.each([
    [xml('x-unheard-of'), 'unknown character encoding'],
    ['<html><body>Maintenance</body></html>', 'no multistatus'],
    [multistatus(folder('.')).slice(0, -3), 'not well-formed'],
    [multistatus(entry('.', '<d:x>'.repeat(40))), 'nested deeper'],
    [multistatus(), 'gave no listing'],
  ])('%s is refused', async (body, words) => {
    await expect(read(body)).rejects.toEqual(problem('unreachable', words));
  });
});

test('a listing stops at its limit, and says so', async () => {
  const body = multistatus(folder('.'), ...['a', 'b', 'c'].map(file));
  expect(await read(body, { maxChildren: 3 })).toMatchObject({ children: { length: 3 }, truncated: false });
  expect(await read(body, { maxChildren: 2 })).toMatchObject({ children: { length: 2 }, truncated: true });
});

test.each([
  [['read'], { write: true }, ['read', 'write']],
  [['read', 'write', 'share'], { write: false }, ['read', 'share']],
  [['read', 'share'], { write: false, share: false }, ['read']],
  [['read', 'create'], { write: true, share: true }, ['read', 'create', 'share']],
])('the permissions %j, reported as %j, become %j', (known, reported, corrected) => {
  expect(correctPermissions(known, reported)).toEqual(corrected);
});

test.each([
  ['/s/a.txt', [file('a.txt')], ['file']],
  ['/s/docs', [folder('docs/'), file('docs/a.txt')], ['folder', 'a.txt']],
  ['/', [folder('/webdav/'), file('/webdav/a.txt')], ['folder', 'a.txt']],
  ['/s/docs?t=1', [folder('/s/docs/?t=1'), file('/s/docs/a.txt?t=1')], ['folder', 'a.txt']],
])('the resource at %s is told from its members', async (path, entries, expected) => {
  expect(await summary(multistatus(...entries), { path })).toEqual(expected);
});
