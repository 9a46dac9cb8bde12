import fc from 'fast-check';
import { expect, test } from 'vitest';
import { authorityOf, formatAddress, hostOf, parseAddress, parseServer, serverOfKeyId } from '../../src/ocm/index.js';
import { SEEDED } from './outcome.js';

const hosts = fc.oneof(
  fc.domain().filter((name) => !name.includes('xn--')),
  fc.ipV4(),
  fc.constant('[2001:db8::1]'),
);
const ports = fc.option(
  fc.integer({ min: 1, max: 65535 }).map((port) => `:${port}`),
  { nil: '', freq: 2 },
);
const paths = fc.stringMatching(/^(\/[A-Za-z0-9_~-][A-Za-z0-9_.~-]{0,8}){0,2}$/);
const servers = fc.tuple(hosts, ports, paths).map((parts) => parts.join(''));
const users = fc.string({
  unit: fc.oneof(fc.constantFrom(...'@ %/:Aa'), fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 })),
  minLength: 1,
});
const pieces = fc.constantFrom(
  ...'aZ019.:/@[]-_%#? éß。Ａ\u212a\u017f\u00ad',
  'https://',
  '0x',
  'xn--',
  '::1',
  '..',
  'a.example',
);
const anyText = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: pieces, maxLength: 6 }));

test('an address survives writing and reading, split at its last @', () => {
  const roundTrip = fc.property(users, servers, (user, server) => {
    expect(parseAddress(formatAddress({ user, server }))).toEqual({ user, server });
  });
  fc.assert(roundTrip, SEEDED);
});

test('scheme, case of the host and trailing slash are dropped; port and sub-path stay', () => {
  const schemes = fc.constantFrom('', 'http://', 'https://', 'HTTPS://');
  const tidying = fc.property(
    schemes,
    hosts,
    ports,
    paths,
    fc.constantFrom('', '/', '//'),
    (scheme, host, port, path, end) => {
      const server = parseServer(scheme + host.toUpperCase() + port + path + end);
      expect(server).toBe(host + port + path);
      expect(authorityOf(server)).toBe(host + port);
      expect(hostOf(server)).toBe(host);
    },
  );
  fc.assert(tidying, SEEDED);
});

test('any text gives nothing, or an ASCII server that is already tidy and keeps its host in a URL', () => {
  let accepted = 0;
  const tidying = fc.property(anyText, fc.constantFrom('', 'a.example/'), (text, prefix) => {
    const server = parseServer(prefix + text);
    if (server === undefined) return;
    accepted += 1;
    expect(server).toMatch(/^[!-~]+$/);
    expect(parseServer(server)).toBe(server);
    expect(new URL(`https://${server}`).hostname).toBe(hostOf(server));
  });
  fc.assert(tidying, { ...SEEDED, numRuns: 5000 });
  expect(accepted).toBeGreaterThan(100);
});

test('any text gives nothing, or an address that is already tidy', () => {
  const tidying = fc.property(anyText, anyText, (left, right) => {
    const address = parseAddress(`${left}@${right}`);
    expect(address && parseAddress(formatAddress(address))).toEqual(address);
  });
  fc.assert(tidying, { ...SEEDED, numRuns: 2000 });
});

test.each([
  ['ada@mail.example@Cloud.Example', 'ada@mail.example', 'cloud.example'],
  ['Ada%40x@cloud.example.', 'Ada%40x', 'cloud.example'],
  ['ada@https://cloud.example:443/', 'ada', 'cloud.example:443'],
  ['ada@cloud.example:08443/Files', 'ada', 'cloud.example:8443/Files'],
  ['ada@bücher.example', 'ada', 'xn--bcher-kva.example'],
  ['ada@0x7f.1', 'ada', '127.0.0.1'],
  ['ada@[0:0:0:0:0:0:0:1]:80', 'ada', '[::1]:80'],
])('%s is read', (text, user, server) => {
  expect(parseAddress(text)).toEqual({ user, server });
});

test.each(['', 'ada', 'cloud.example', '@cloud.example', 'ada@', 'a\nda@cloud.example'])('%j is no address', (text) => {
  expect(parseAddress(text)).toBeUndefined();
});

test.each([
  ...['ftp://a.example', 'a.example:0', 'a.example:65536', 'a.example:', 'a..example', 'a example', '[nope]', '::1'],
  ...['a.example?x', 'a.example#x', 'a.example/..', 'a.example/./x', 'a.example/%2e', 'a.example\\x', 'u@a.example'],
  ...['a.example\n', 'a.example/\u212a', 'http\u017f://a.example'],
])('%j is no server', (text) => {
  expect(parseServer(text)).toBeUndefined();
});

test('identifiers are bounded in bytes, and servers in length', () => {
  expect(parseAddress(`${'é'.repeat(512)}@a.example`)).toBeDefined();
  expect(parseAddress(`${'é'.repeat(513)}@a.example`)).toBeUndefined();
  expect(parseServer(`a.example/${'x'.repeat(502)}`)).toHaveLength(512);
  expect(parseServer(`a.example/${'x'.repeat(503)}`)).toBeUndefined();
});

test('a key id hints at a server without its path', () => {
  expect(serverOfKeyId('a.example#key1')).toBe('a.example');
  expect(serverOfKeyId('https://A.example:8443/ocm#key1')).toBe('a.example:8443');
  expect(serverOfKeyId('urn:key:1')).toBeUndefined();
});
