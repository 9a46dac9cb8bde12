import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { readSettings } from '../../src/server/index.js';
import { hasOpenssl, makeCertificates, NO_OPENSSL } from '../support/certificates.js';

const DATABASE_URL = 'postgres://ocm:hunter2@db.example.org/ocm';
const SECRETS = { OCM_SECRET_KEY: 'k'.repeat(32), OCM_ADMIN_TOKEN: 'token' };
const HTTPS = { OCM_PUBLIC_URL: 'https://ocm.example.org' };
const NOT_PEM = fileURLToPath(import.meta.url);

test('no settings make a trial on localhost, and an empty variable counts as unset', () => {
  expect(readSettings({})).toMatchObject({
    site: { origin: 'http://localhost:8080', server: 'localhost:8080' },
    listen: { host: '127.0.0.1', port: 8080 },
    dataFolder: resolve('.frontdoor'),
    databaseUrl: undefined,
    trust: { acceptFrom: 'anyone', requireSignatures: false },
    signingAlgorithm: 'EdDSA',
    client: { policy: { loopback: 'http', privateNetworks: [] } },
  });
  const names = ['OCM_PUBLIC_URL', 'OCM_LISTEN', 'OCM_DATA_DIR', 'DATABASE_URL', 'OCM_SECRET_KEY', 'OCM_TLS_CERT'];
  expect(readSettings(Object.fromEntries(names.map((name) => [name, ''])))).toEqual(readSettings({}));
});

test('a public name closes loopback to peers', () => {
  const env = { OCM_PUBLIC_URL: 'https://OCM.example.org:443/', OCM_LISTEN: '[::]:8443', DATABASE_URL, ...SECRETS };
  expect(readSettings(env)).toMatchObject({
    site: { origin: 'https://ocm.example.org', server: 'ocm.example.org' },
    listen: { host: '::', port: 8443 },
    client: { policy: { loopback: undefined } },
  });
});

test.each([
  ['OCM_PUBLIC_URL', 'ocm.example.org'],
  ['OCM_PUBLIC_URL', 'https://ocm.example.org/ocm'],
  ['OCM_PUBLIC_URL', 'https://ocm.example.org/?a=1'],
  ['OCM_PUBLIC_URL', 'https://user:hunter2@ocm.example.org'],
  ['OCM_PUBLIC_URL', 'http://ocm.example.org'],
  ['OCM_LISTEN', '8080'],
  ['OCM_LISTEN', '127.0.0.1:0'],
  ['OCM_LISTEN', '127.0.0.1:65536'],
  ['OCM_LISTEN', '::1:8080'],
  ['DATABASE_URL', 'mysql://ocm:hunter2@db.example.org/ocm', SECRETS],
  ['DATABASE_URL', 'postgres://ocm:hunter2/x@db.example.org/ocm', SECRETS],
  ['OCM_SECRET_KEY', 'hunter2'],
  ['OCM_SECRET_KEY', undefined, { DATABASE_URL, ...SECRETS }],
  ['OCM_ADMIN_TOKEN', 'hunter2 and more'],
  ['OCM_ADMIN_TOKEN', undefined, { DATABASE_URL, ...SECRETS }],
  ['OCM_ACCEPT_FROM', 'friends'],
  ['OCM_REQUIRE_SIGNATURES', 'yes'],
  ['OCM_SIGNING_ALG', 'HS256'],
  ['OCM_LOG_LEVEL', 'loud'],
  ['OCM_PRIVATE_NETWORKS', '10.0.0'],
  ['OCM_PRIVATE_NETWORKS', '10.0.0.0/8,10.0.0.0/33'],
  ['HTTPS_PROXY', 'socks5://user:hunter2@proxy.example.org'],
  ['OCM_TLS_CERT', undefined, { ...HTTPS, OCM_TLS_KEY: NOT_PEM }],
  ['OCM_TLS_KEY', undefined, { ...HTTPS, OCM_TLS_CERT: NOT_PEM }],
  ['OCM_TLS_KEY', 'hunter2', { ...HTTPS, OCM_TLS_CERT: NOT_PEM }],
  ['OCM_TLS_CERT', NOT_PEM, { ...HTTPS, OCM_TLS_KEY: NOT_PEM }],
])('%s=%s is refused by name, quoting no secret', (name, value, others = {}) => {
  const read = () => readSettings({ ...others, [name]: value });
  expect(read).toThrow(new RegExp(`^${name} .+$`));
  expect(read).not.toThrow(/hunter2/);
});

test.each([
  'postgresql://ocm:p%2Fw@[::1]:5433/ocm?sslmode=verify-full',
  'postgres:///ocm?host=/run/postgresql',
  'postgres://ocm@/ocm?host=/run/postgresql',
])('DATABASE_URL may be %s', (url) => {
  expect(readSettings({ DATABASE_URL: url, ...SECRETS }).databaseUrl).toBe(url);
});

test('a certificate needs its own key, and a public URL that says https', async ({ skip }) => {
  skip(!hasOpenssl(), NO_OPENSSL);
  const { cert, key, caKey } = await makeCertificates();
  expect(readSettings({ ...HTTPS, OCM_TLS_CERT: cert, OCM_TLS_KEY: key }).tls).toBeDefined();
  expect(() => readSettings({ ...HTTPS, OCM_TLS_CERT: cert, OCM_TLS_KEY: caKey })).toThrow(/^OCM_TLS_CERT and /);
  expect(() => readSettings({ OCM_TLS_CERT: cert, OCM_TLS_KEY: key })).toThrow(/^OCM_PUBLIC_URL .*https/);
});
