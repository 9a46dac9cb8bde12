import { createPrivateKey, generateKeyPairSync, type KeyObject, randomBytes } from 'node:crypto';
import { sql } from 'kysely';
import type { Database } from '../database/index.js';
import { Problem, type Site } from '../ocm/index.js';
import { isKeyAlgorithm, type Key } from '../signatures/index.js';
import type { Vault } from './vault.js';

export const SIGNING_ALGORITHMS = ['EdDSA', 'ES256', 'RS256'] as const;
export type SigningAlgorithm = (typeof SIGNING_ALGORITHMS)[number];

export interface Keyring {
  /** Signs requests and tokens. */
  readonly signingKey: Key;
  /** Every key that peers should know, including those of an earlier `OCM_SIGNING_ALG`. */
  published(): Promise<Key[]>;
}

/** Loads our keys, and makes one if there is none for `alg`. */
export async function openKeyring(db: Database, vault: Vault, site: Site, alg: SigningAlgorithm): Promise<Keyring> {
  const opened = new Map<string, Key>();
  const load = async (from: Database): Promise<Key[]> => {
    const rows = await from.selectFrom('keys').selectAll().orderBy('created_at').execute();
    for (const row of rows) {
      if (opened.has(row.id) || !isKeyAlgorithm(row.alg)) continue;
      const pem = await vault.open(row.private_key_sealed).catch(() => {
        throw new Problem(
          'unavailable',
          'OCM_SECRET_KEY does not fit this database; use the one it was first started with',
        );
      });
      opened.set(row.id, { id: `${site.origin}/ocm#${row.id}`, alg: row.alg, material: createPrivateKey(pem) });
    }
    return rows.flatMap((row) => opened.get(row.id) ?? []);
  };

  const signingKey = await db.transaction().execute(async (tx) => {
    // Replicas that start together must end up with the same key.
    await sql`lock table keys in exclusive mode`.execute(tx);
    for (;;) {
      const key = (await load(tx)).findLast((candidate) => candidate.alg === alg);
      if (key) return key;
      const pem = generate(alg).export({ type: 'pkcs8', format: 'pem' }).toString();
      const row = { id: randomBytes(8).toString('hex'), alg, private_key_sealed: await vault.seal(pem) };
      await tx.insertInto('keys').values(row).execute();
    }
  });
  return { signingKey, published: () => load(db) };
}

function generate(alg: SigningAlgorithm): KeyObject {
  if (alg === 'EdDSA') return generateKeyPairSync('ed25519').privateKey;
  if (alg === 'ES256') return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
  return generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
}
