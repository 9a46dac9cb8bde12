import type { Site } from './address.js';
import { JWKS_PATH } from './discovery.js';

export const RELAY_PATH = '/dav/';
export const TOKEN_PATH = '/ocm/token';
export const INTROSPECTION_PATH = '/ocm/introspect';
export const INVITE_DIALOG_PATH = '/invite/accept';
export const RECEIVED_RESOURCE_TYPES: readonly string[] = ['file', 'folder'];
export const WEBAPP_TARGETS: readonly string[] = ['blank'];

const API_VERSION = '1.5.0';

/** The `protocols` that we send for one resource type. */
export interface Offer {
  webdav?: string;
  webapp?: object;
  ssh?: string;
}

/** What our discovery document is made from. */
export interface Profile {
  readonly site: Site;
  readonly offers: ReadonlyMap<string, Offer>;
  readonly criteria: readonly string[];
  readonly publicKey: { readonly keyId: string; readonly publicKeyPem: string };
  readonly receives: boolean;
  readonly enforcesMfa: boolean;
  /** Only where it is not our own. */
  readonly tokenEndPoint?: string;
  /** One value in `protocols` that is no string makes OpenCloud drop a server from its WAYF. */
  readonly stringsOnly: boolean;
}

const RECEIVING = {
  // We read both forms. Asked for "absolute", opencloudmesh-go builds the URI from our discovery, not its own.
  'webdav-receive': { uri: 'relative' },
  'webapp-receive': { targets: WEBAPP_TARGETS },
  'ssh-receive': {},
};

export function writeDiscovery(profile: Profile) {
  const { site, offers, criteria, publicKey, receives, stringsOnly } = profile;
  // `file` comes first: Seafile reads no other entry.
  const resourceTypes = [...new Set([...RECEIVED_RESOURCE_TYPES, ...offers.keys()])].map((name) => {
    const all = Object.entries({
      ...offers.get(name),
      ...(receives && RECEIVED_RESOURCE_TYPES.includes(name) && RECEIVING),
    });
    const protocols = Object.fromEntries(all.filter(([, value]) => !stringsOnly || typeof value === 'string'));
    return { name, shareTypes: ['user', 'group'], protocols };
  });
  return {
    enabled: true,
    apiVersion: API_VERSION,
    endPoint: `${site.origin}/ocm`,
    provider: 'ocm-frontdoor',
    resourceTypes,
    capabilities: [
      ...(profile.enforcesMfa ? ['enforce-mfa'] : []),
      'exchange-token',
      'http-sig',
      'invite-wayf',
      'invites',
      'notifications',
      'protocol-object',
    ],
    criteria,
    inviteAcceptDialog: INVITE_DIALOG_PATH,
    tokenEndPoint: profile.tokenEndPoint ?? site.origin + TOKEN_PATH,
    jwksUri: `${site.origin}${JWKS_PATH}`,
    publicKey,
  };
}

/** For `/ocm-provider`. Nextcloud up to 27 takes no other `apiVersion`, and ownCloud 10 looks under `shareTypes`. */
export function writeOldDiscovery(profile: Profile) {
  const document = writeDiscovery({ ...profile, stringsOnly: true });
  return { ...document, apiVersion: '1.0-proposal1', version: API_VERSION, shareTypes: document.resourceTypes };
}
