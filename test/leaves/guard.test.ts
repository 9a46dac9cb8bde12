// Pure functions only: nothing here opens a connection or looks up a name.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  classifyAddress,
  isLoopbackHost,
  mayConnect,
  parseNetwork,
  schemeFor,
  urlRefusal,
} from '../../src/net/index.js';
import { SEEDED } from './outcome.js';

const strict = { privateNetworks: [] };
const trial = { loopback: 'http', privateNetworks: [] };
const campus = { privateNetworks: ['10.1.0.0/16', 'fd00:1::/32'].map(parseNetwork) };

test.each(['1.2.3.4', '172.32.0.1', '100.128.0.1', '2a00:1::1', '::ffff:1.2.3.4', '64:ff9b::102:304'])(
  '%s is public',
  (address) => {
    expect(classifyAddress(address)).toBe('public');
  },
);

test.each(['127.0.0.1', '127.255.0.9', '::1', '::ffff:127.0.0.1', '::ffff:7f00:1'])('%s is loopback', (address) => {
  expect(classifyAddress(address)).toBe('loopback');
});

test.each([
  ...['0.0.0.0', '0.1.2.3', '10.0.0.1', '172.16.0.1', '172.31.255.255', '192.168.0.1', '100.64.0.1', '169.254.0.1'],
  ...['192.0.0.1', '192.0.2.1', '198.18.0.1', '203.0.113.1', '224.0.0.1', '240.0.0.1', '255.255.255.255'],
  ...['::', 'fe80::1', 'fe80::1%eth0', 'fec0::1', 'fc00::1', 'ff02::1', '100::1', '2001:db8::1', '4000::1', '3fff::1'],
  // IPv4 addresses inside IPv6 ones. A translator's loopback is not ours.
  ...['::ffff:10.0.0.1', '::a00:1', '64:ff9b::a00:1', '64:ff9b::7f00:1', '64:ff9b:1::1', '2002:a00:1::', '2001::1'],
  ...['', 'a.example', '1.2.3.4.5'],
])('%j is private', (address) => {
  expect(classifyAddress(address)).toBe('private');
  expect(mayConnect(address, trial)).toBe(false);
});

test('mapping an IPv4 address into IPv6 never changes the verdict', () => {
  const mapping = fc.property(fc.ipV4(), (address) => {
    expect(classifyAddress(`::ffff:${address}`)).toBe(classifyAddress(address));
    expect(mayConnect(`64:ff9b::${address}`, strict)).toBe(mayConnect(address, strict));
  });
  fc.assert(mapping, SEEDED);
});

test('listed networks are allowed, and no others', () => {
  const addresses = ['10.1.2.3', '::ffff:10.1.2.3', 'fd00:1::5', '10.2.0.1', 'fd00:2::5', '127.0.0.1'];
  expect(addresses.filter((address) => mayConnect(address, campus))).toEqual(addresses.slice(0, 3));
});

test.each(['10.0.0.0', '10/8', '010.0.0.0/8', '10.0.0.0/33', 'fd00::/129', 'campus', ''])(
  '%j is no network',
  (text) => {
    expect(parseNetwork(text)).toBeUndefined();
  },
);

test.each(['localhost', '127.0.0.1', '127.1', '2130706433', '0x7f.0.0.1', '0177.0.0.1', '[::1]', '[::ffff:127.0.0.1]'])(
  'the host %s is only for a trial set-up',
  (host) => {
    expect(urlRefusal(new URL(`https://${host}`), strict)).toContain('OCM_PRIVATE_NETWORKS');
    expect(urlRefusal(new URL(`http://${host}`), trial)).toBeUndefined();
  },
);

test('a private address in a URL needs its network listed', () => {
  const url = new URL('https://10.1.0.1:8443/ocm');
  expect(urlRefusal(url, trial)).toContain('not on a public address');
  expect(urlRefusal(url, campus)).toBeUndefined();
});

test('plain HTTP is only for loopback, and only if we are on it ourselves', () => {
  expect(urlRefusal(new URL('https://a.example'), strict)).toBeUndefined();
  expect(urlRefusal(new URL('http://a.example'), trial)).toContain('not HTTPS');
  expect(urlRefusal(new URL('http://10.1.0.1'), campus)).toContain('not HTTPS');
  expect(urlRefusal(new URL('http://localhost'), { ...trial, loopback: 'https' })).toContain('not HTTPS');
  expect([schemeFor('localhost', trial), schemeFor('localhost', strict), schemeFor('a.example', trial)]).toEqual([
    'http',
    'https',
    'https',
  ]);
});

test.each(['localhost.example', '127.0.0.1.example', '0.0.0.0'])('%s is no loopback host', (host) => {
  expect(isLoopbackHost(host)).toBe(false);
});
