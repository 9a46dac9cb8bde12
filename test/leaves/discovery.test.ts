import { expect, test } from 'vitest';
import { readDiscovery, supportFor, writeDiscovery } from '../../src/ocm/index.js';
import { problem, problemOf } from './outcome.js';

const SOURCE = 'https://a.example/.well-known/ocm';
const read = (members) => readDiscovery({ endPoint: 'https://a.example/ocm', ...members }, SOURCE);

test('an endPoint is all that a document needs', () => {
  expect(read({})).toMatchObject({
    endPoint: 'https://a.example/ocm',
    codeFlow: false,
    claimsKeys: false,
    resources: [],
  });
});

test('relative URLs become absolute', () => {
  const protocols = {
    webdav: '/dav/',
    'webdav-receive': { uri: 'relative' },
    'webapp-receive': { targets: ['blank'] },
  };
  const discovery = read({
    endPoint: '/ocm/',
    tokenEndPoint: 'token',
    jwksUri: '/keys',
    capabilities: ['exchange-token'],
    resourceTypes: [{ name: 'file', shareTypes: ['user'], protocols }],
  });
  expect(discovery).toMatchObject({
    endPoint: 'https://a.example/ocm/',
    codeFlow: true,
    tokenEndPoint: 'https://a.example/ocm/token',
    jwksUri: 'https://a.example/keys',
    claimsKeys: true,
    resources: [
      {
        name: 'file',
        shareTypes: ['user'],
        webdavRoot: 'https://a.example/dav/',
        wantsRelativeUri: true,
        webappTargets: ['blank'],
      },
    ],
  });
});

test('the Code Flow follows from the capability, not from a version or an endpoint', () => {
  expect(read({ apiVersion: '1.5.0', tokenEndPoint: '/token' })).toMatchObject({
    codeFlow: false,
    tokenEndPoint: undefined,
  });
});

test.each([
  { jwksUri: '/keys' },
  { jwksUri: 'ftp://a.example' },
  { publicKey: { keyId: 'k' } },
  { capabilities: ['http-sig'] },
])('%j is a claim to sign', (members) => {
  expect(read(members).claimsKeys).toBe(true);
});

test('what we do not understand is skipped', () => {
  const discovery = read({
    jwksUri: null,
    capabilities: [7, null, 'exchange-token'],
    resourceTypes: ['file', { name: 'folder', shareTypes: 'user', protocols: [] }],
  });
  expect(discovery).toMatchObject({
    codeFlow: true,
    claimsKeys: false,
    resources: [{ name: 'folder', shareTypes: [] }],
  });
});

test('lists are bounded', () => {
  expect(read({ resourceTypes: Array(100).fill({ name: 'file' }) }).resources).toHaveLength(16);
});

test('a server that has OCM switched off says so for good', () => {
  expect(problemOf(() => readDiscovery({ enabled: false }, SOURCE))).toEqual(problem('refused', 'switched off'));
});

test.each([undefined, '', 7, 'ftp://a.example', 'https://u:p@a.example'])('the endPoint %j is refused', (endPoint) => {
  expect(problemOf(() => read({ endPoint }))).toEqual(problem('invalid_request', 'endPoint'));
});

test('files and folders may be assumed, and other resource types may not', () => {
  expect(supportFor(read({}), 'folder')).toMatchObject({ name: 'file', shareTypes: ['user'] });
  expect(supportFor(read({}), 'calendar')).toBeUndefined();
});

test('we can read our own document', () => {
  const site = { origin: 'https://a.example', server: 'a.example' };
  const discovery = readDiscovery(
    writeDiscovery({ site, offers: new Map([['file', { webdav: '/dav/' }]]), criteria: [] }),
    SOURCE,
  );
  expect(discovery).toMatchObject({
    tokenEndPoint: 'https://a.example/ocm/token',
    jwksUri: 'https://a.example/.well-known/jwks.json',
  });
  expect(supportFor(discovery, 'file').webdavRoot).toBe('https://a.example/dav/');
});
