import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { describe, expect, test } from 'vitest';
import {
  defaultShareName,
  findPastedPath,
  formatAddress,
  formatInvite,
  normalizePath,
  parseAs,
  parseInvite,
  parsePastedServer,
  parseSshKey,
  pastedAddressField,
  sshKeyField,
} from '../../src/ocm/index.js';
import { problem, problemOf, SEEDED } from './outcome.js';

describe('an address', () => {
  const read = (text) => formatAddress(parseAs(pastedAddressField, text));

  test.each([
    ' bob@b.example.org',
    'bob@b.example.org \r\n',
    '\u00a0bob@b.example.org\t',
    '\ufeffbob@b.exam\u00adple.\u200borg',
    '\u202abob@b.example.org\u202c',
    '<bob@b.example.org>',
    '"bob@b.example.org",',
    '“bob@b.example.org.”',
    '`bob@b.example.org`',
    '(bob@b.example.org);',
    'Bob Example <bob@b.example.org>',
    '"Example, Bob" <bob@b.example.org>; ',
    'bob@b.example.org <mailto:bob@b.example.org>',
    'mailto:bob%40b.example.org?subject=Hello',
    '<mailto:bob@b.example.org|bob@b.example.org>',
    '[bob@b.example.org](mailto:bob@b.example.org)',
    'bob @ b.example.org',
    'To: bob@b.example.org',
    'Federated Cloud ID: bob@b.example.org',
    '> bob@b.example.org',
    '<bob@b.example.org',
    '"bob@b.example.org',
    'https://nextcloud.com/sharing#bob@b.example.org',
    'bob@b.example.org/index.php/apps/files',
    'bob＠B.Example.ORG',
    'bob@https://b.example.org/',
    'bob@https://b.example.org/index.php/apps/files/?dir=/',
    'bob@https://b.example.org/apps/dashboard/#/',
  ])('pasted as %j is Bob', (text) => {
    expect(read(text)).toBe('bob@b.example.org');
  });

  test.each([
    'Bob@b.example.org',
    'bob example@b.example.org:8443/cloud',
    "'t hart@b.example.org",
    'bob@mail.example.org@b.example.org',
    '4c510ada@https://idp.example.org@b.example.org',
    'dG9tYXM=@b.example.org',
    'zoe\u0308@b.example.org',
    'می\u200cرا@b.example.org',
  ])('%j stays as it is', (text) => {
    expect(parseAs(pastedAddressField, text)).not.toHaveProperty('verbatim');
    expect(read(text)).toBe(text);
  });

  test.each([
    ['bob@b.example.org, carol@c.example.org', 'several addresses'],
    ['bob@b.example.org\ncarol@c.example.org', 'several addresses'],
    ['bob@b.example.org carol@c.example.org', 'several addresses'],
    ['Bob <bob@b.example.org>; Carol <carol@c.example.org>', 'several addresses'],
    ['bob@b.example.org, Carol <carol@c.example.org>', 'several addresses'],
    [' @b.example.org', 'must be an OCM address'],
    ['https://b.example.org/s/abc', 'must be an OCM address'],
    ['a'.repeat(9000), 'too long'],
  ])('%j is refused', (text, words) => {
    expect(problemOf(() => read(text))).toEqual(problem('invalid_request', words));
  });
});

test.each([
  [' b.example.org\n', 'b.example.org'],
  ['<https://b.example.org:8443/cloud/index.php/login?redirect=1>', 'b.example.org:8443/cloud'],
  ['https://b.example.org/settings/user', 'b.example.org'],
  ['https://b.example.org/cloud/apps/contacts/', 'b.example.org/cloud'],
  ['https://b.example.org/files/spaces/personal?sort=1', 'b.example.org'],
  ['https://b.example.org/received', 'b.example.org'],
  ['https://login.example.org/cloud/', 'login.example.org/cloud'],
  ['b.example.org/login', 'b.example.org/login'],
])('the server %j is %s', (text, server) => {
  expect(parsePastedServer(text)).toBe(server);
});

describe('an invite', () => {
  const invite = { token: '0f8c2a1e-6b7d-4c3a-9e5f-1a2b3c4d5e6f', server: 'b.example.org' };
  const string = formatInvite(invite);
  const link = `https://b.example.org/wayf?token=${invite.token}`;
  const dialog = `https://a.example.org/invite/accept?token=${invite.token}&providerDomain=b.example.org`;

  test.each([
    `"${string}".`,
    `\`${string}\``,
    `> ${string.slice(0, 30)}\r\n> ${string.slice(30)}\r\n`,
    `${string.slice(0, 30)}\u200b${string.slice(30)}`,
    `${string.slice(0, 30)} ${string.slice(30)}`,
    `${string}%3D`,
    `Hello, write to bob@b.example.org or paste this:\n\n${string}\n\nRegards`,
    `${invite.token}@b.example.org`,
    `<${link}>`,
    `${link}.`,
    `${link.slice(0, 50)}\n${link.slice(50)}`,
    link.replace('https://', ''),
    `${dialog}\n\nThanks`,
    `Hi,\n\n${string}\n\nAlice`,
    `Invite:\n${string}\nAlice`,
    `Open (${link}) to accept.`,
    `${dialog.replace('&', '&amp;')},`,
    `https://filter.example.com/?url=${encodeURIComponent(dialog)}&data=1`,
  ])('is found in %j', (text) => {
    expect(parseInvite(text)).toEqual(invite);
  });

  test('is whole wherever it is wrapped, also within other text', () => {
    const long = { ...invite, server: 'cloud.uni-example.com.au' };
    for (const text of [formatInvite(long), dialog.replace(invite.server, long.server)]) {
      for (let width = 20; width < text.length; width += 1) {
        const wrapped = text.match(new RegExp(`.{1,${width}}`, 'g')).join('\n');
        expect(parseInvite(`Here is my invite:\n${wrapped}\n\nThanks`), wrapped).toEqual(long);
      }
    }
  });

  test('is refused if a word on the next line could be its end', () => {
    expect(parseInvite(`${dialog}\nThanks`)).toBeUndefined();
  });
});

describe('a path', () => {
  const tree = ['My Plans', 'My Plans/Zoe\u0308', 'My Plans/Zoe\u0308/caf\u00e9.txt', 'back\\slash '];
  const find = async (text) => (await findPastedPath(text, async (names) => tree.includes(names.join('/'))))?.join('/');

  test.each([
    ' My Plans/Zo\u00eb/cafe\u0301.txt\n',
    '"My Plans\\Zoë\\café.txt"',
    '~/My\\ Plans/Zoë/café.txt',
    '/My%20Plans/Zo%C3%AB/caf%C3%A9.txt',
    '\u202a.\\My\u00a0Plans\\Zoë\\café.txt',
  ])('%j is found', async (text) => {
    expect(await find(text)).toBe(tree[2]);
  });

  test('keeps its brackets', async () => {
    expect([await find('[My Plans]'), defaultShareName('(old) results (v2)')]).toEqual([
      undefined,
      '(old) results (v2)',
    ]);
  });

  test('counts as it is written first, and never becomes the root or leads above it', async () => {
    expect(await find('back\\slash ')).toBe('back\\slash ');
    for (const text of ['"/"', '~/', '""', '%2e', 'My Plans\\..', '"../x"'])
      expect(
        await findPastedPath(text, async (names) => !text.includes(names[0]) || names[0] === '..'),
        text,
      ).toBeUndefined();
  });

  test.each([
    ['//a/./b//%2E/c/.', '/a/b/c/'],
    ['/.', '/'],
    ['/a/../.b/c./%2e%2e', '/a/../.b/c./%2e%2e'],
  ])('in a URL, %s is %s', (path, normal) => {
    expect(normalizePath(path)).toBe(normal);
  });
});

describe('an SSH key', () => {
  const ED25519 = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f';
  const pairs = [
    ['rsa', 2048],
    ['ecdsa', 256],
    ['ecdsa', 384],
    ['ecdsa', 521],
  ].map(([type, bits]) => ssh2.utils.generateKeyPairSync(type, { bits }));
  const keys = [ED25519, ...pairs.map((pair) => pair.public.trim())];
  const read = (text) => parseAs(sshKeyField, text);
  const refusalOf = (text) => problemOf(() => read(text));

  test.each(keys)('is read whole, wrapped or as PuTTY saves it: %s', (key) => {
    const line = `${key} alice@laptop at home`;
    const wrapping = fc.property(fc.integer({ min: 1, max: 80 }), fc.constantFrom('\n', '\r\n', ' '), (width, end) => {
      const [type, data] = key.split(' ');
      expect(
        read(`${type}${end}${data.match(new RegExp(`.{1,${width}}`, 'g')).join(end)} alice@laptop at home\n`),
      ).toBe(line);
    });
    fc.assert(wrapping, SEEDED);
    expect(read(`"${line}"`)).toBe(line);
    expect(read(line.replace(/.{40}/g, '$&\n').replace(/^/gm, '> ')).split(' ')[1]).toBe(key.split(' ')[1]);
    const body = key.split(' ')[1].replace(/.{64}/g, '$&\r\n');
    expect(
      read(`---- BEGIN SSH2 PUBLIC KEY ----\r\nComment: "a \\\r\nkey"\r\n${body}\r\n---- END SSH2 PUBLIC KEY ----`),
    ).toBe(key);
  });

  test.each(keys)('is refused wherever it is cut: %s', (key) => {
    for (let end = key.indexOf(' '); end < key.replace(/=+$/, '').length; end += 1) {
      expect(parseSshKey(key.slice(0, end))).toBeUndefined();
      expect(refusalOf(key.slice(0, end))).toEqual(problem('invalid_request', 'cut short or damaged'));
    }
  });

  test.each([
    [pairs[0].private, 'is a private key'],
    [pairs[0].private.split('\n').slice(1, -2).join('\n'), 'is a private key'],
    [generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }), 'is a private key'],
    ['PuTTY-User-Key-File-3: ssh-ed25519\nEncryption: none', 'is a private key'],
    [generateKeyPairSync('ed25519').publicKey.export({ type: 'spki', format: 'pem' }), 'ssh-keygen -i'],
    [`${ED25519}\n${keys[1]}`, 'several keys'],
    [`${ED25519}AAAA`, 'cut short or damaged'],
    [ED25519.replace('ssh-ed25519', 'ssh-rsa'), 'cut short or damaged'],
    [keys[2].replace(/.(.{20})$/, (all, rest) => (all[0] === 'A' ? 'B' : 'A') + rest), 'cut short or damaged'],
    [`command="sh" ${ED25519}`, 'must be one OpenSSH public key'],
  ])('%# is refused with a reason, and is not quoted', (text, words) => {
    expect(refusalOf(text)).toEqual(problem('invalid_request', words));
    expect(refusalOf(text).message).not.toMatch(/\w{24}/);
  });
});
