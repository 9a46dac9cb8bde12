import { createPublicKey, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { z } from 'zod';
import { type DirectoryService, directoryService } from '../directory-services/index.js';
import { CLIENT_AUTH_METHODS, type ClaimNames, type ProviderSettings } from '../logins/index.js';
import { isLoopbackHost } from '../net/index.js';
import { idText, parseWebUrl, type Site } from '../ocm/index.js';
import type { Logo, PageSettings } from '../portal/index.js';
import { secretSetting } from './data-folder.js';
import { bad, type Environment, oneOf, wholeNumber, words } from './variables.js';

const MAX_LOGO_BYTES = 256 * 1024;
const LOGO_TYPES = new Map([
  ['.svg', 'image/svg+xml'],
  ['.png', 'image/png'],
  ['.jpg', 'image/jpeg'],
  ['.jpeg', 'image/jpeg'],
  ['.webp', 'image/webp'],
]);
/** What shows a second factor, by claim: the REFEDS profile, and the word of RFC 8176. */
const USUAL_MFA_VALUES = new Map([
  ['acr', 'https://refeds.org/profile/mfa'],
  ['amr', 'mfa'],
]);

export function readPageSettings(env: Environment, site: Site): PageSettings {
  const institution = idText(200).safeParse(env.OCM_INSTITUTION_NAME?.trim() || site.server).data;
  if (!institution) throw bad('OCM_INSTITUTION_NAME', 'must be one line of at most 200 bytes');
  return {
    institution,
    logo: readLogo(env.OCM_INSTITUTION_LOGO),
    loginSeconds: 3600 * wholeNumber(env, 'OCM_LOGIN_HOURS', 12, 720),
    provider: readProvider(env),
    directoryServices: readDirectoryServices(env),
  };
}

function readLogo(path?: string): Logo | undefined {
  if (!path) return undefined;
  const type = LOGO_TYPES.get(extname(path).toLowerCase());
  const refusal = bad(
    'OCM_INSTITUTION_LOGO',
    'must be the path of a readable SVG, PNG, JPEG or WebP file of at most 256 KiB',
  );
  try {
    const bytes = new Uint8Array(readFileSync(path));
    if (type && bytes.length <= MAX_LOGO_BYTES) return { type, bytes };
  } catch {
    throw refusal;
  }
  throw refusal;
}

const isSecure = (url: URL) => url.protocol === 'https:' || isLoopbackHost(url.hostname);

function readProvider(env: Environment): ProviderSettings | undefined {
  if (!env.OCM_OIDC_ISSUER) {
    const stray = Object.keys(env).find((name) => name.startsWith('OCM_OIDC_') && env[name]);
    if (stray) throw bad('OCM_OIDC_ISSUER', `is needed with ${stray}`);
    return undefined;
  }
  const issuer = parseWebUrl(env.OCM_OIDC_ISSUER);
  if (!issuer || issuer.search || !isSecure(issuer) || issuer.pathname.includes('/.well-known/')) {
    throw bad('OCM_OIDC_ISSUER', 'must be an https URL without /.well-known/, such as https://login.example.org');
  }
  if (!env.OCM_OIDC_CLIENT_ID) throw bad('OCM_OIDC_CLIENT_ID', 'is needed with OCM_OIDC_ISSUER');
  const mfa = readMfa(env);
  return {
    issuer: issuer.href,
    clientId: env.OCM_OIDC_CLIENT_ID,
    clientSecret: secretSetting(env, 'OCM_OIDC_CLIENT_SECRET'),
    clientAuth: oneOf(env, 'OCM_OIDC_CLIENT_AUTH', CLIENT_AUTH_METHODS, 'auto'),
    scope: [...new Set(['openid', ...words(env.OCM_OIDC_SCOPES || 'profile email')])].join(' '),
    claims: {
      id: env.OCM_OIDC_ID_CLAIM || 'sub',
      name: env.OCM_OIDC_NAME_CLAIM || 'name',
      email: env.OCM_OIDC_EMAIL_CLAIM || 'email',
      groups: env.OCM_OIDC_GROUPS_CLAIM || undefined,
      mfa,
    },
    stepUpAcr: env.OCM_OIDC_MFA_ACR || (mfa?.claim === 'acr' ? mfa.values.join(' ') : undefined),
  };
}

function readMfa(env: Environment): ClaimNames['mfa'] {
  const claim = env.OCM_OIDC_MFA_CLAIM;
  if (claim) return { claim, values: words(env.OCM_OIDC_MFA_VALUES || (USUAL_MFA_VALUES.get(claim) ?? 'true')) };
  const stray = ['OCM_OIDC_MFA_VALUES', 'OCM_OIDC_MFA_ACR'].find((name) => env[name]);
  if (stray) throw bad('OCM_OIDC_MFA_CLAIM', `is needed with ${stray}`);
  return undefined;
}

const DIRECTORIES = 'OCM_DIRECTORY_SERVICES';

/** Each is `URL[,key=FILE][,allow]`. */
function readDirectoryServices(env: Environment): DirectoryService[] {
  const entries = (env[DIRECTORIES] ?? '').split(/[\s,]+(?=https?:\/\/)/).filter((entry) => entry.trim());
  return entries.map((entry) => {
    const [address = '', ...options] = entry.split(',').map((part) => part.trim());
    const url = /\s/.test(address) ? undefined : parseWebUrl(address);
    if (!url || options.some((option) => !/^(key=.+|allow)$/.test(option))) {
      throw bad(DIRECTORIES, 'must be a list of URL[,key=FILE][,allow], separated by spaces');
    }
    const keys = options.filter((option) => option !== 'allow').flatMap((option) => readKeys(option.slice(4)));
    if (keys.length === 0 && !isSecure(url)) throw bad(DIRECTORIES, `needs https or a key for ${url.origin}`);
    const allows = options.includes('allow');
    if (allows && env.OCM_ACCEPT_FROM !== 'allowlist') {
      throw bad(DIRECTORIES, 'has "allow", which means something only with OCM_ACCEPT_FROM=allowlist');
    }
    return directoryService(url.href, keys, allows);
  });
}

const jwk = z.looseObject({ kty: z.string() });
const jwks = z.union([
  z.object({ keys: z.array(jwk).min(1) }).transform(({ keys }) => keys),
  jwk.transform((key) => [key]),
]);

function readKeys(path: string): KeyObject[] {
  try {
    const text = readFileSync(path, 'utf8');
    if (text.includes('-----BEGIN')) return [createPublicKey(text)];
    return jwks.parse(JSON.parse(text)).map((key) => createPublicKey({ key, format: 'jwk' }));
  } catch {
    throw bad(DIRECTORIES, 'has a key= that is not the path of a readable public key, in PEM, JWK or JWKS form');
  }
}
