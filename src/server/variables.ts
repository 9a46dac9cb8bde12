// Each reads one kind of setting, or throws a line that names the variable and the fix. An empty one counts as unset.
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { isLoopbackHost, type ListenAddress, parseListenAddress } from '../net/index.js';
import { errorMessage, Problem, parseServer, parseWebUrl, type Site } from '../ocm/index.js';

export type Environment = NodeJS.ProcessEnv;

export const bad = (name: string, fix: string) => new Problem('invalid_request', `${name} ${fix}`);

/** The entries of a setting that is a list, separated by commas or white space. */
export function words(text = ''): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

export function flag(env: Environment, name: string, fallback: boolean): boolean {
  return oneOf(env, name, ['true', 'false'], fallback ? 'true' : 'false') === 'true';
}

export function oneOf<T extends string>(env: Environment, name: string, choices: readonly T[], fallback: T): T {
  const choice = choices.find((candidate) => candidate === (env[name] || fallback));
  if (!choice) throw bad(name, `must be one of ${choices.join(', ')}`);
  return choice;
}

export function wholeNumber(env: Environment, name: string, fallback: number, most: number): number {
  const text = env[name] || String(fallback);
  if (!/^[1-9]\d*$/.test(text) || Number(text) > most) throw bad(name, `must be a whole number from 1 to ${most}`);
  return Number(text);
}

export function readSite(name: string, text: string): Site {
  const url = parseWebUrl(text);
  const server = url && parseServer(url.host);
  if (!url || !server || url.href !== `${url.origin}/`) {
    throw bad(name, 'must be an origin without a path, such as https://ocm.example.org');
  }
  if (url.protocol === 'http:' && !isLoopbackHost(url.hostname)) {
    throw bad(name, 'must start with https://, since peers use nothing else; http is for trials on localhost');
  }
  return { origin: `${url.protocol}//${server}`, server };
}

export function readListen(name: string, text: string): ListenAddress {
  const address = parseListenAddress(text);
  if (!address) throw bad(name, 'must be a host and port, such as 127.0.0.1:8080 or [::]:8080');
  return address;
}

export function readDatabaseUrl(text?: string): string | undefined {
  if (text && !/^postgres(ql)?:\/\//.test(text)) {
    throw bad('DATABASE_URL', 'must look like postgres://user:password@host:5432/database');
  }
  // The driver also takes a user without a host, for a Unix socket.
  if (text && !URL.canParse(text.replace('@/', '@localhost/'))) {
    throw bad('DATABASE_URL', 'is not a valid URL; check its port, and percent-encode any / ? or # in the password');
  }
  return text || undefined;
}

export function readTls(env: Environment, site: Site): { cert: Buffer; key: Buffer } | undefined {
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
