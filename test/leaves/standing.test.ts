import { expect, test } from 'vitest';
import { standingUnder } from '../../src/peers/index.js';

const rule = (server, fields) => ({
  server,
  host: server.replace(/[:/].*/, ''),
  inbound: true,
  outbound: true,
  max_pending: null,
  ...fields,
});

test('what a wildcard grants holds for the same port and path only', () => {
  const rules = [rule('*.example.org', { trust: 'allow', auto_accept: true })];
  expect(standingUnder(rules, 'a.b.example.org')).toMatchObject({ allowed: true, autoAccept: true });
  for (const other of ['b.example.org:8443', 'b.example.org/cloud']) {
    expect(standingUnder(rules, other)).toMatchObject({ allowed: false, autoAccept: false });
  }
});

test('the nearest rule grants and caps, and any rule restricts', () => {
  const rules = [
    rule('*.org', { unsigned: true, max_pending: 1, outbound: false }),
    rule('*.example.org', { dialect: 'ocis', max_pending: 2 }),
    rule('b.example.org:8443', { max_pending: 9, trust: 'deny' }),
  ];
  expect(standingUnder(rules, 'b.example.org')).toMatchObject({
    unsigned: false,
    dialect: 'ocis',
    maxPending: 9,
    outbound: false,
    denied: true,
  });
});
