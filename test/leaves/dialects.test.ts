import { describe, expect, test } from 'vitest';
import {
  DIALECTS,
  parseAddress,
  readDiscovery,
  readShare,
  supportFor,
  wantsCavage,
  webdavUrl,
  writeNotification,
  writeShare,
} from '../../src/ocm/index.js';
import { problem, problemOf } from './outcome.js';

const ORIGIN = 'https://peer.example';
const types = (webdav, names = ['file']) =>
  names.map((name) => ({ name, shareTypes: ['user'], protocols: { webdav } }));
const discover = (fields) =>
  readDiscovery({ enabled: true, endPoint: `${ORIGIN}/ocm`, ...fields }, `${ORIGIN}/ocm-provider/`);

const publicKey = { keyId: `${ORIGIN}/ocm#signature`, publicKeyPem: 'PEM' };
const OLD = { apiVersion: '1.0-proposal1', resourceTypes: types('/public.php/webdav/') };
const NEXTCLOUD = { ...OLD, publicKey, capabilities: ['exchange-token', 'protocol-object', 'http-sig'] };
const SEAFILE = { apiVersion: '1.0-proposal1', resourceTypes: types('seafdav') };
const OCIS = { apiVersion: '1.1.0', provider: 'oCIS', resourceTypes: types('/dav/ocm') };
const CURRENT = { apiVersion: '1.4.0', resourceTypes: types('/dav/', ['file', 'folder']), jwksUri: '/keys' };

describe('detection', () => {
  test.each([
    ['Nextcloud 30', OLD, 'legacy', 'file'],
    ['Nextcloud 32', { ...OLD, provider: 'Nextcloud 32', publicKey, capabilities: ['/shares'] }, 'legacy', 'file'],
    ['Nextcloud 32 that does not sign', { ...OLD, version: '1.1.0', publicKey: null }, 'legacy', 'file'],
    ['Nextcloud 35', NEXTCLOUD, 'nextcloud', 'file'],
    ['Nextcloud 35 with another version', { ...NEXTCLOUD, apiVersion: '1.2.0' }, 'nextcloud', 'file'],
    [
      'ownCloud 10',
      { apiVersion: '1.0-proposal1', shareTypes: [{ name: 'file', protocols: { webdav: '/public.php/webdav/' } }] },
      'legacy',
      'file',
    ],
    ['Seafile', SEAFILE, 'seafile', 'file'],
    ['Seafile with one entry for the list', { ...SEAFILE, resourceTypes: types('seafdav')[0] }, 'seafile', 'file'],
    ['oCIS', OCIS, 'ocis', 'folder'],
    [
      'OpenCloud',
      { ...OCIS, apiVersion: '1.2.0', provider: 'OpenCloud', capabilities: ['protocol-object'] },
      'ocis',
      'folder',
    ],
    ['an unknown 1.1 server', { ...OCIS, provider: 'Drive' }, 'ocis', 'file'],
    ['a 1.2 server with a bare PEM', { apiVersion: '1.2.0', publicKey: 'PEM' }, 'cavage', 'file'],
    ['CERNBox', { ...CURRENT, provider: 'reva', jwksUri: undefined }, 'current', 'folder'],
    [
      'opencloudmesh-go',
      { ...CURRENT, provider: 'OpenCloudMesh', resourceTypes: types('/webdav/ocm/') },
      'current',
      'file',
    ],
    ['a current server with both keys', { ...CURRENT, publicKey }, 'current', 'folder'],
    ['capabilities with an old version', { apiVersion: '1.0', capabilities: ['protocol-object'] }, 'current', 'file'],
    ['nothing but an endPoint', {}, 'legacy', 'file'],
  ])('%s', (_name, document, dialect, folderAs) => {
    const peer = discover(document);
    expect([peer.dialect, supportFor(peer, 'folder').name]).toEqual([dialect, folderAs]);
  });

  test('older names of capabilities and criteria are read as the newest', () => {
    const older = {
      capabilities: ['/Invite-Accepted', '/mfa-capable'],
      criteria: ['http-request-signatures', 'token-exchange', 'invite'],
    };
    expect(discover({ ...older, tokenEndPoint: '/token' })).toMatchObject({
      capabilities: ['invites', 'enforce-mfa'],
      criteria: ['must-use-http-sig', 'must-exchange-token', 'must-invite'],
      tokenEndPoint: `${ORIGIN}/token`,
    });
  });

  test.each([
    [OLD, true, true],
    [NEXTCLOUD, false, true],
    [{ ...NEXTCLOUD, capabilities: ['exchange-token'] }, true, true],
    [CURRENT, false, false],
  ])('draft-cavage for shares and for invites: %#', (document, ...expected) => {
    const paths = ['shares', 'invite-accepted'];
    expect(paths.map((path) => wantsCavage(discover(document), `${ORIGIN}/ocm/${path}`))).toEqual(expected);
  });
});

describe('reading a share', () => {
  const read = (protocol, fields = {}) =>
    readShare({
      shareWith: 'alice@here.example',
      name: 'Data',
      providerId: 'p1',
      owner: 'ingrid@peer.example',
      shareType: 'user',
      resourceType: 'file',
      protocol,
      ...fields,
    });
  const entry = { sharedSecret: 'S', permissions: ['read'] };
  const at = `${ORIGIN}/d/1`;
  const [app, mustExchange] = [`${ORIGIN}/app/1/`, ['must-exchange-token']];

  test.each([
    ['uri', { webdav: { uri: at, ...entry } }, at, ['read']],
    ['url', { webdav: { url: at, ...entry } }, at, ['read']],
    ['URI beside options', { options: { sharedSecret: 'S' }, webdav: { URI: at } }, at, undefined],
    ['empty options', { options: {}, webdav: { uri: 'd1', ...entry, requirements: null } }, 'd1', ['read']],
    ['options as an empty list', { options: [], webdav: { uri: '', url: 'd1', ...entry } }, 'd1', ['read']],
    [
      'options with a constant',
      { options: { ...entry, permissions: '{urn:x}share-permissions' } },
      undefined,
      undefined,
    ],
    ['options with a word', { options: { ...entry, permissions: 'read' } }, undefined, ['read']],
    ['options with two words', { options: { ...entry, permissions: 'read-write' } }, undefined, ['read', 'write']],
    ['options with a list', { options: { ...entry, permissions: ['write'] } }, undefined, ['read', 'write']],
    ['datatx', { datatx: { srcUri: at, sharedSecret: 'S', size: 9 } }, at, undefined],
  ])('%s', (_name, protocol, uri, permissions) => {
    const share = read({ name: 'multi', ...protocol }, { code: '' });
    expect([share.secret, share.permissions]).toEqual(['S', permissions]);
    expect(share.protocols).toEqual({ webdav: { uri, mustExchange: false } });
  });

  test('datatx becomes an access type with a size', () => {
    const datatx = { srcUri: at, sharedSecret: 'S', size: 9 };
    expect(read({ datatx }).details).toMatchObject({ accessTypes: ['datatx'], size: 9 });
    expect(read({ datatx, webdav: { uri: at, ...entry } }).details.accessTypes).toEqual(['remote', 'datatx']);
  });

  test.each([
    ['a code alone', { webdav: { uri: at } }, { code: 'S' }],
    ['the requirement', { webdav: { uri: at, ...entry, requirements: mustExchange } }, {}],
    ['its older name', { webdav: { uri: at, ...entry, requirements: ['use-code'] } }, {}],
    ['the requirement in options', { options: { ...entry, requirements: mustExchange } }, {}],
  ])('the secret must be exchanged with %s', (_name, protocol, fields) => {
    expect(read(protocol, fields)).toMatchObject({ secret: 'S', protocols: { webdav: { mustExchange: true } } });
  });

  test.each([
    [{ requirements: ['must-use-mfa'] }, true],
    [{ requirements: ['mfa-enforced'] }, true],
    [{ permissions: ['read', 'mfa-enforced'] }, true],
    [{}, false],
  ])('a second factor is needed with %j: %s', (fields, needsMfa) => {
    expect(read({ webdav: { uri: at, ...entry, ...fields } })).toMatchObject({ needsMfa, permissions: ['read'] });
  });

  test.each([
    ['view', ['view']],
    ['read', ['read']],
    ['write', ['read', 'write']],
    ['constructor', undefined],
  ])('the viewMode %s', (viewMode, permissions) => {
    const share = read({ webapp: { uriTemplate: `${app}{relative-path}`, sharedSecret: 'S', viewMode } });
    expect([share.protocols, share.permissions]).toEqual([{ webapp: { uri: app } }, permissions]);
  });

  test.each([
    [{ name: 'webdav', options: {} }, 'invalid_request', 'offers nothing'],
    [{ webdav: { uri: at } }, 'invalid_request', 'sharedSecret: is missing'],
    [{ webdav: { url: 'ftp://peer.example/', ...entry } }, 'invalid_request', 'http or https'],
    [{ embedded: { payload: {} } }, 'unsupported', 'none of the protocols'],
    [{ options: { ...entry, requirements: ['must-sing'] } }, 'unsupported', 'must-sing'],
  ])('refuses %j', (protocol, code, words) => {
    expect(problemOf(() => read(protocol))).toEqual(problem(code, words));
  });
});

test.each([
  ['peer.example', '/public.php/webdav/', undefined, '/public.php/webdav/'],
  ['peer.example/nc', '/public.php/webdav/', undefined, '/nc/public.php/webdav/'],
  ['peer.example/nc', '/nc/public.php/webdav/', undefined, '/nc/public.php/webdav/'],
  ['peer.example/nc', undefined, undefined, '/nc/public.php/webdav/'],
  ['peer.example/ocm-app', '/dav/', 'd1', '/dav/d1'],
  [
    'peer.example/nc',
    'https://files.example/public.php/webdav/',
    undefined,
    'https://files.example/public.php/webdav/',
  ],
  ['peer.example', 'seafdav', undefined, '/seafdav/'],
  ['peer.example', '/dav', '/dav/d1', '/dav/d1'],
  ['peer.example', '/', '//other.example/d1', '/other.example/d1'],
  ['peer.example', undefined, '/files/d1', '/files/d1'],
  ['peer.example', undefined, 'd1', undefined],
])('at %s with the root %s, the uri %s is %s', (server, root, uri, expected) => {
  const url = webdavUrl(uri, 'file', server, discover({ resourceTypes: types(root) }));
  expect(url?.href.replace(ORIGIN, '')).toBe(expected);
});

describe('writing', () => {
  const uri = 'https://here.example/dav/p1';
  const share = {
    providerId: 'p1',
    owner: 'alice@here.example',
    ownerDisplayName: 'A'.repeat(70),
    shareWith: 'ingrid@peer.example',
    name: 'In/Out',
    shareType: 'user',
    resourceType: 'folder',
    permissions: ['read', 'write'],
    recipientKeys: [],
    entries: [{ protocol: 'webdav', uri }],
  };
  const webdav = { uri, sharedSecret: 'S', permissions: ['read', 'write'] };
  const options = { name: 'webdav', options: { sharedSecret: 'S', permissions: 'read-write' } };
  const withScheme = 'alice@https://here.example';
  const narrow = { name: 'In-Out', ownerDisplayName: 'A'.repeat(64), resourceType: 'file' };

  test.each([
    ['current', CURRENT, { name: 'multi', webdav }, { name: 'In/Out', resourceType: 'folder' }],
    ['ocis', OCIS, { name: 'multi', webdav }, { name: 'In/Out', resourceType: 'folder' }],
    ['nextcloud', NEXTCLOUD, { name: 'multi', webdav }, narrow],
    [
      'legacy',
      OLD,
      options,
      { ...narrow, owner: withScheme, sender: withScheme, sharedBy: withScheme, shareWith: share.shareWith },
    ],
    ['legacy, with a key', { ...OLD, publicKey: 'PEM' }, options, { owner: share.owner, sharedBy: share.owner }],
    ['seafile', SEAFILE, options, { sharedBy: share.owner, shareWith: `ingrid@${ORIGIN}` }],
  ])('a share in the dialect %s', (_name, document, protocol, fields) => {
    const body = writeShare(share, 'S', discover(document));
    expect(body.protocol).toEqual(protocol);
    expect(body).toMatchObject(fields);
  });

  test('a change for oCIS holds the whole WebDAV entry, or none', () => {
    const shareWith = parseAddress('u1@idp.example@peer.example');
    const notice = { about: 'share', type: 'SHARE_CHANGE_PERMISSION', providerId: 'p1', secret: 'S', shareWith };
    const write = (more) =>
      writeNotification({ ...notice, permissions: ['view', 'read', 'write'], ...more }, 'here.example', DIALECTS.ocis)
        .notification;
    expect(write({ uri })).toMatchObject({ grantee: 'u1@idp.example', protocol: { name: 'multi', webdav } });
    expect([write({}).protocol, write({ uri, secret: undefined }).protocol]).toEqual([undefined, undefined]);
  });
});
