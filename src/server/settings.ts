import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { SIGNING_ALGORITHMS } from '../keys/index.js';
import {
  isLoopbackHost,
  type ListenAddress,
  type Network,
  parseListenAddress,
  parseNetwork,
  type ReachPolicy,
} from '../net/index.js';
import { errorMessage, Problem, parseServer, parseWebUrl, type Site } from '../ocm/index.js';
import { ACCEPT_FROM } from '../peers/index.js';
import { DEFAULT_LISTEN, dataFolder } from './data-folder.js';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

export type Settings = ReturnType<typeof readSettings>;
type Environment = NodeJS.ProcessEnv;

const bad = (name: string, fix: string) => new Problem('invalid_request', `${name} ${fix}`);

/** Validates the environment once. An empty variable counts as unset. */
export function readSettings(env: Environment) {
  const site = readSite(env.OCM_PUBLIC_URL || 'http://localhost:8080');
  const databaseUrl = readDatabaseUrl(env.DATABASE_URL);
  const secret = (name: string, pattern: RegExp, fix: string) => {
    const value = env[name] || undefined;
    const advice = 'make one with "openssl rand -hex 32"';
    if (value === undefined && databaseUrl) throw bad(name, `is needed with DATABASE_URL; ${advice}`);
    if (value !== undefined && !pattern.test(value)) throw bad(name, `${fix}; ${advice}`);
    return value;
  };
  return {
    site,
    listen: readListen(env.OCM_LISTEN || DEFAULT_LISTEN),
    dataFolder: dataFolder(env),
    databaseUrl,
    secretKey: secret('OCM_SECRET_KEY', /^.{32,}$/s, 'must have 32 or more characters'),
    adminToken: secret('OCM_ADMIN_TOKEN', /^[\x21-\x7e]+$/, 'must be visible ASCII characters without spaces'),
    trust: {
      acceptFrom: oneOf(env, 'OCM_ACCEPT_FROM', ACCEPT_FROM, 'anyone'),
      requireSignatures: oneOf(env, 'OCM_REQUIRE_SIGNATURES', ['true', 'false'], 'false') === 'true',
    },
    signingAlgorithm: oneOf(env, 'OCM_SIGNING_ALG', SIGNING_ALGORITHMS, 'EdDSA'),
    tls: readTls(env, site),
    client: {
      policy: reachPolicy(site, env.OCM_PRIVATE_NETWORKS ?? ''),
      httpsProxy: readProxy(env.HTTPS_PROXY || env.https_proxy),
      noProxy: env.NO_PROXY || env.no_proxy,
      idleMs: 1000 * wholeNumber(env, 'OCM_RELAY_IDLE_SECONDS', 120, 86_400),
    },
    logLevel: oneOf(env, 'OCM_LOG_LEVEL', LOG_LEVELS, 'info'),
  };
}

function oneOf<T extends string>(env: Environment, name: string, choices: readonly T[], fallback: T): T {
  const choice = choices.find((candidate) => candidate === (env[name] || fallback));
  if (!choice) throw bad(name, `must be one of ${choices.join(', ')}`);
  return choice;
}

function wholeNumber(env: Environment, name: string, fallback: number, most: number): number {
  const text = env[name] || String(fallback);
  if (!/^[1-9]\d*$/.test(text) || Number(text) > most) throw bad(name, `must be a whole number from 1 to ${most}`);
  return Number(text);
}

function readSite(text: string): Site {
  const url = parseWebUrl(text);
  const server = url && parseServer(url.host);
  if (!url || !server || url.href !== `${url.origin}/`) {
    throw bad('OCM_PUBLIC_URL', 'must be an origin without a path, such as https://ocm.example.org');
  }
  if (url.protocol === 'http:' && !isLoopbackHost(url.hostname)) {
    throw bad(
      'OCM_PUBLIC_URL',
      'must start with https://, since peers use nothing else; http is for trials on localhost',
    );
  }
  return { origin: `${url.protocol}//${server}`, server };
}

function readListen(text: string): ListenAddress {
  const address = parseListenAddress(text);
  if (!address) throw bad('OCM_LISTEN', 'must be a host and port, such as 127.0.0.1:8080 or [::]:8080');
  return address;
}

function readDatabaseUrl(text?: string): string | undefined {
  if (text && !/^postgres(ql)?:\/\//.test(text)) {
    throw bad('DATABASE_URL', 'must look like postgres://user:password@host:5432/database');
  }
  // The driver also takes a user without a host, for a Unix socket.
  if (text && !URL.canParse(text.replace('@/', '@localhost/'))) {
    throw bad('DATABASE_URL', 'is not a valid URL; check its port, and percent-encode any / ? or # in the password');
  }
  return text || undefined;
}

function readProxy(text?: string): string | undefined {
  if (!text) return undefined;
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (!url || !/^https?:$/.test(url.protocol)) throw bad('HTTPS_PROXY', 'must look like http://proxy.example.org:3128');
  return url.href;
}

function readTls(env: Environment, site: Site): { cert: Buffer; key: Buffer } | undefined {
  if (!env.OCM_TLS_CERT && !env.OCM_TLS_KEY) return undefined;
  if (!site.origin.startsWith('https:'))
    throw bad('OCM_PUBLIC_URL', 'must start with https:// when OCM_TLS_CERT is set');
  const read = (name: string) => {
    const path = env[name];
    if (!path) throw bad(name, 'is needed too: set both OCM_TLS_CERT and OCM_TLS_KEY, or neither');
    try {
      return readFileSync(path);
    } catch {
      // The value is not quoted: it may be the key itself.
      throw bad(name, 'must be the path of a readable PEM file');
    }
  };
  const pair = { cert: read('OCM_TLS_CERT'), key: read('OCM_TLS_KEY') };
  try {
    createSecureContext(pair);
  } catch (error) {
    throw bad('OCM_TLS_CERT', `and OCM_TLS_KEY must be a PEM certificate and its key (${errorMessage(error)})`);
  }
  return pair;
}

function reachPolicy(site: Site, networks: string): ReachPolicy {
  const { hostname, protocol } = new URL(site.origin);
  const parse = (cidr: string): Network => {
    const network = parseNetwork(cidr);
    if (!network) throw bad('OCM_PRIVATE_NETWORKS', 'must be a list of CIDRs, such as 10.0.0.0/8,fd00::/8');
    return network;
  };
  const scheme = protocol === 'http:' ? 'http' : 'https';
  return {
    loopback: isLoopbackHost(hostname) ? scheme : undefined,
    privateNetworks: networks
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(parse),
  };
}
