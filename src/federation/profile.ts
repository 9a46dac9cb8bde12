import { createPublicKey } from 'node:crypto';
import type { Statement } from '../database/index.js';
import { KEY_STAMP } from '../keys/index.js';
import { type Profile, TOKEN_PATH } from '../ocm/index.js';
import { offersOf, type PairingRow } from '../pairings/index.js';
import { criteria, type Deps } from '../peers/index.js';
import type { Key } from '../signatures/index.js';

/** One round trip, since CERNBox reads our discovery for every file operation. */
const PROFILE: Statement = {
  name: 'profile',
  text: `select ($1::text[])[1] as key, ${KEY_STAMP} as "keyStamp", exists (select from peers where trust = 'deny') as denies,
    (select coalesce(json_agg(pairing), '[]') from (
      select protocols, resource_types, token_server from pairings where removed_at is null order by id
    ) pairing) as pairings`,
};

interface Row {
  readonly keyStamp: string;
  readonly denies: boolean;
  readonly pairings: readonly Pick<PairingRow, 'protocols' | 'resource_types' | 'token_server'>[];
}

/** The result reads what our discovery says at this moment. */
export function createProfileReader({ lookUp, site, trust, keyring, stringsOnly }: Deps) {
  const pems = new WeakMap<Key, string>();
  return async (): Promise<Profile> => {
    const row = await lookUp<Row>(PROFILE, 'ours');
    if (!row) throw new Error('the profile query gave no row');
    const key = await keyring.signer('cavage', row.keyStamp);
    const publicKeyPem =
      pems.get(key) ?? createPublicKey(key.material).export({ type: 'spki', format: 'pem' }).toString();
    pems.set(key, publicKeyPem);
    const tokenServer = row.pairings.find(({ token_server }) => token_server)?.token_server;
    return {
      site,
      stringsOnly,
      offers: offersOf(row.pairings),
      criteria: criteria(trust, row.denies),
      publicKey: { keyId: key.id, publicKeyPem },
      receives: trust.inbound,
      enforcesMfa: trust.enforcesMfa,
      tokenEndPoint: tokenServer?.direct ? tokenServer.uri + TOKEN_PATH : undefined,
    };
  };
}
