import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readSettings } from '../../src/server/settings.js';
import { tempFolder } from '../support/resources.js';

const PROVIDER = { OCM_OIDC_ISSUER: 'https://login.example.org', OCM_OIDC_CLIENT_ID: 'door' };
const HOOK = { OCM_WEBHOOK_URL: 'https://hooks.example.org', OCM_WEBHOOK_SECRET: `whsec_${'A'.repeat(32)}` };
const FROM = { OCM_MAIL_FROM: 'share@example.org' };

test.each([
  ['OCM_INSTITUTION_NAME', { OCM_INSTITUTION_NAME: 'two\nlines' }],
  ['OCM_INSTITUTION_LOGO', { OCM_INSTITUTION_LOGO: 'missing.png' }],
  ['OCM_INSTITUTION_LOGO', { OCM_INSTITUTION_LOGO: 'package.json' }],
  ['OCM_LOGIN_HOURS', { OCM_LOGIN_HOURS: '0' }],
  ['OCM_OIDC_ISSUER', { OCM_OIDC_MFA_CLAIM: 'acr' }],
  ['OCM_OIDC_ISSUER', { ...PROVIDER, OCM_OIDC_ISSUER: 'http://login.example.org' }],
  ['OCM_OIDC_ISSUER', { ...PROVIDER, OCM_OIDC_ISSUER: 'https://login.example.org/.well-known/openid-configuration' }],
  ['OCM_OIDC_CLIENT_ID', { ...PROVIDER, OCM_OIDC_CLIENT_ID: '' }],
  ['OCM_OIDC_MFA_CLAIM', { ...PROVIDER, OCM_OIDC_MFA_VALUES: 'otp' }],
  ['OCM_DIRECTORY_SERVICES', { OCM_DIRECTORY_SERVICES: 'mesh.example' }],
  ['OCM_DIRECTORY_SERVICES', { OCM_DIRECTORY_SERVICES: 'http://mesh.example' }],
  ['OCM_DIRECTORY_SERVICES', { OCM_DIRECTORY_SERVICES: 'https://mesh.example/list key=mesh.pem' }],
  ['OCM_DIRECTORY_SERVICES', { OCM_DIRECTORY_SERVICES: 'https://mesh.example,key=package.json' }],
  ['OCM_DIRECTORY_SERVICES', { OCM_DIRECTORY_SERVICES: 'https://mesh.example,allow' }],
  ['OCM_SMTP_URL', FROM],
  ['OCM_SMTP_URL', { ...FROM, OCM_SMTP_URL: 'smtp://u:hunter2/x@mail.example.org' }],
  ['OCM_MAIL_FROM', { OCM_SMTP_URL: 'smtp://u:hunter2@mail.example.org' }],
  ['OCM_WEBHOOK_URL', { ...HOOK, OCM_WEBHOOK_URL: 'https://u:hunter2@hooks.example.org' }],
  ['OCM_WEBHOOK_URL', { ...HOOK, OCM_WEBHOOK_URL: '' }],
  ['OCM_WEBHOOK_SECRET', { ...HOOK, OCM_WEBHOOK_SECRET: '' }],
  ['OCM_WEBHOOK_SECRET', { ...HOOK, OCM_WEBHOOK_SECRET: 'whsec_hunter2' }],
  ['OCM_WEBHOOK_EVENTS', { ...HOOK, OCM_WEBHOOK_EVENTS: 'shares' }],
])('%s is named, and no secret, for %j', (name, env) => {
  expect(() => readSettings(env)).toThrow(new RegExp(`^${name} (?!.*hunter2)`));
});

test.each([
  ['smtp://mail.example.org', { port: 25, tls: 'offered' }],
  ['smtp://u:p@mail.example.org', { port: 587, tls: 'required' }],
  ['smtps://u:p@mail.example.org', { port: 465, tls: 'implicit' }],
  ['smtp://[::1]:2525', { host: '::1', port: 2525, tls: 'none' }],
])('%s means %j', (url, mail) => {
  expect(readSettings({ ...FROM, OCM_SMTP_URL: url }).mail).toMatchObject(mail);
});

test('each secret can come from a file', async () => {
  const folder = await tempFolder();
  const secrets = { ...HOOK, OCM_OIDC_CLIENT_SECRET: 'hunter2', OCM_SMTP_URL: 'smtp://u:p@mail.example.org' };
  const files = {};
  for (const [name, value] of Object.entries(secrets)) {
    files[`${name}_FILE`] = join(folder, name);
    await writeFile(join(folder, name), `${value}\n`);
  }
  const settings = readSettings({ ...PROVIDER, ...FROM, ...files });
  expect(settings).toEqual(readSettings({ ...PROVIDER, ...FROM, ...secrets }));
  expect(settings.pages.provider.clientSecret).toBe('hunter2');
});
