import { SIGNING_ALGORITHMS } from '../keys/index.js';
import { isLoopbackHost, readNetworks, readProxySettings } from '../net/index.js';
import { ACCEPT_FROM } from '../peers/index.js';
import { USUAL_WINDOW } from '../signatures/index.js';
import { DEFAULT_LISTEN, dataFolder, secretSetting } from './data-folder.js';
import { readMailSettings, readWebhookSettings } from './news-settings.js';
import { readPageSettings } from './page-settings.js';
import {
  bad,
  type Environment,
  flag,
  oneOf,
  readDatabaseUrl,
  readListen,
  readSite,
  readTls,
  wholeNumber,
} from './variables.js';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
const LONGEST_RETENTION_DAYS = 36_500;

export type ServiceSettings = ReturnType<typeof readServiceSettings>;
export type Settings = ReturnType<typeof readSettings>;

/** Validates a front door's environment, once. */
export function readSettings(env: Environment) {
  const service = readServiceSettings(env);
  const pages = readPageSettings(env, service.site);
  return {
    ...service,
    trust: {
      ...service.trust,
      enforcesMfa: pages.provider?.claims.mfa !== undefined,
      hasProvider: pages.provider !== undefined,
      allowingDirectories: pages.directoryServices.filter(({ allows }) => allows).map(({ id }) => id),
    },
    pages,
    mail: readMailSettings(env),
    webhooks: readWebhookSettings(env),
    adminToken: readSecret(env, 'OCM_ADMIN_TOKEN', /^[\x21-\x7e]+$/, 'must be visible ASCII characters without spaces'),
    stringsOnly: flag(env, 'OCM_DISCOVERY_STRINGS_ONLY', false),
    retention: {
      endedDays: wholeNumber(env, 'OCM_RETENTION_DAYS', 90, LONGEST_RETENTION_DAYS),
      auditDays: wholeNumber(env, 'OCM_AUDIT_RETENTION_DAYS', 365, LONGEST_RETENTION_DAYS),
    },
  };
}

/** The settings that a Token Server has too. */
export function readServiceSettings(env: Environment) {
  const site = readSite('OCM_PUBLIC_URL', env.OCM_PUBLIC_URL || 'http://localhost:8080');
  const { hostname, protocol } = new URL(site.origin);
  const scheme = protocol === 'http:' ? ('http' as const) : ('https' as const);
  return {
    site,
    listen: readListen('OCM_LISTEN', env.OCM_LISTEN || DEFAULT_LISTEN),
    dataFolder: dataFolder(env),
    databaseUrl: readDatabaseUrl(secretSetting(env, 'DATABASE_URL')),
    poolSize: wholeNumber(env, 'OCM_DATABASE_POOL_SIZE', 10, 1000),
    secretKey: readSecret(env, 'OCM_SECRET_KEY', /^.{32,}$/s, 'must have 32 or more characters'),
    trust: {
      acceptFrom: oneOf(env, 'OCM_ACCEPT_FROM', ACCEPT_FROM, 'anyone'),
      requireSignatures: flag(env, 'OCM_REQUIRE_SIGNATURES', false),
      window: {
        maxAgeSeconds: wholeNumber(env, 'OCM_SIGNATURE_MAX_AGE_SECONDS', USUAL_WINDOW.maxAgeSeconds, 3600),
        maxAheadSeconds: wholeNumber(env, 'OCM_SIGNATURE_MAX_AHEAD_SECONDS', USUAL_WINDOW.maxAheadSeconds, 3600),
      },
      inbound: flag(env, 'OCM_INBOUND', true),
      outbound: flag(env, 'OCM_OUTBOUND', true),
      maxPending: wholeNumber(env, 'OCM_MAX_PENDING', 10_000, 1_000_000),
      enforcesMfa: false,
    },
    signingAlgorithm: oneOf(env, 'OCM_SIGNING_ALG', SIGNING_ALGORITHMS, 'EdDSA'),
    tls: readTls(env, site),
    client: {
      policy: {
        loopback: isLoopbackHost(hostname) ? scheme : undefined,
        privateNetworks: readNetworks(env, 'OCM_PRIVATE_NETWORKS'),
      },
      ...readProxySettings(env),
      idleMs: 1000 * wholeNumber(env, 'OCM_RELAY_IDLE_SECONDS', 120, 86_400),
    },
    limits: {
      enabled: oneOf(env, 'OCM_RATE_LIMIT', ['on', 'off'], 'on') === 'on',
      trustedProxies: readNetworks(env, 'OCM_TRUSTED_PROXIES'),
    },
    logLevel: oneOf(env, 'OCM_LOG_LEVEL', LOG_LEVELS, 'info'),
  };
}

/** A secret that is generated in the data folder, unless there is none. */
function readSecret(env: Environment, name: string, pattern: RegExp, fix: string): string | undefined {
  const value = secretSetting(env, name);
  const advice = 'make one with "openssl rand -hex 32"';
  if (value === undefined && secretSetting(env, 'DATABASE_URL'))
    throw bad(name, `is needed with DATABASE_URL; ${advice}`);
  if (value !== undefined && !pattern.test(value)) throw bad(name, `${fix}; ${advice}`);
  return value;
}
