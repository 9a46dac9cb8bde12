import { expect, test } from 'vitest';
import { readDiscovery, readShare, webdavUrl } from '../../src/ocm/index.js';
import { problem, problemOf } from './outcome.js';

const read = (members = {}, webdav = {}) =>
  readShare({
    shareWith: 'bo@b.example',
    name: 'thesis.pdf',
    providerId: 'p1',
    owner: 'ada@https://A.example/',
    sender: 'cy@a.example',
    shareType: 'user',
    resourceType: 'file',
    protocol: { name: 'multi', webdav: { uri: 'p1', sharedSecret: 'hush', ...webdav } },
    ...members,
  });

test('a plain share is read, with tidy addresses and no rights of our own making', () => {
  expect(read()).toEqual({
    providerId: 'p1',
    shareWith: { user: 'bo', server: 'b.example' },
    owner: { user: 'ada', server: 'a.example' },
    sender: { user: 'cy', server: 'a.example' },
    senderName: null,
    name: 'thesis.pdf',
    resourceType: 'file',
    expiresAt: null,
    shareType: 'user',
    needsMfa: false,
    secret: 'hush',
    protocols: { webdav: { uri: 'p1', mustExchange: false } },
    details: {},
  });
});

test('optional members are kept', () => {
  const share = read(
    { providerId: 42, expiration: 86_400, ownerDisplayName: 'Ada', collectionId: 'c1' },
    { permissions: ['write', 'fly', 'read', 'read'], requirements: ['must-exchange-token'], size: 7 },
  );
  expect(share).toMatchObject({
    providerId: '42',
    expiresAt: new Date('1970-01-02T00:00:00Z'),
    senderName: 'Ada',
    permissions: ['read', 'write'],
    protocols: { webdav: { mustExchange: true } },
    details: { collectionId: 'c1', size: 7 },
  });
});

test.each([0, null])('an expiration of %j means none', (expiration) => {
  expect(read({ expiration }).expiresAt).toBeNull();
});

test.each([
  ['a share type', { shareType: 'federation' }, {}],
  ['a resource type', { resourceType: 'calendar' }, {}],
  ['a protocol', { protocol: { name: 'multi', telnet: {} } }, {}],
  ['a requirement', {}, { requirements: ['must-exchange-token', 'must-use-magic'] }],
])('%s that we cannot honour is unsupported', (_, members, webdav) => {
  expect(problemOf(() => read(members, webdav))).toMatchObject({ code: 'unsupported', status: 501 });
});

test.each([
  ['shareWith: is missing', { shareWith: undefined }],
  ['owner: must be an OCM address', { owner: 'ada' }],
  ['name: must not be empty', { name: '' }],
  ['name: must be at most 1024 bytes', { name: 'é'.repeat(513) }],
  ['providerId', { providerId: 1.5 }],
  ['expiration', { expiration: 1e15 }],
  ['protocol: offers nothing', { protocol: { name: 'multi' } }],
])('a bad share is refused with "%s"', (words, members) => {
  expect(problemOf(() => read(members))).toEqual(problem('invalid_request', words));
});

test('a secret that would not fit a header is refused without being quoted', () => {
  const refusal = problemOf(() => read({}, { sharedSecret: 'hush\r\nx: y' }));
  expect(refusal).toEqual(problem('invalid_request', 'sharedSecret'));
  expect(refusal.message).not.toContain('hush');
});

test.each([
  ['p1', 'https://a.example/dav/p1'],
  ['/p1', 'https://a.example/dav/p1'],
  ['/dav/p1', 'https://a.example/dav/p1'],
  ['https://files.example/p1', 'https://files.example/p1'],
  ['ftp://files.example/p1', undefined],
])('the uri %s leads to %s', (uri, href) => {
  const document = { endPoint: '/ocm', resourceTypes: [{ name: 'file', protocols: { webdav: '/dav' } }] };
  expect(webdavUrl(uri, 'folder', 'a.example', readDiscovery(document, 'https://a.example/'))?.href).toBe(href);
});
