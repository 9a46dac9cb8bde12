import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { type Selectable, sql } from 'kysely';
import type { Tables } from '../../db/index.js';
import type { Database, Tx } from '../database/index.js';
import { type Clock, errorCode, hasPassed, Problem, type Site } from '../ocm/index.js';
import { isKeyAlgorithm, type Key, readKeySet } from '../signatures/index.js';
import { createTokenCheck, type TokenCheck } from './own-tokens.js';
import type { Vault } from './vault.js';

export const SIGNING_ALGORITHMS = ['EdDSA', 'ES256', 'RS256'] as const;
export type SigningAlgorithm = (typeof SIGNING_ALGORITHMS)[number];

const STATEMENT_CANCELLED = '57014';

export type KeyRow = Selectable<Tables['keys']>;
type OwnPurpose = 'signing' | 'cavage';

/** SQL for a text that changes whenever the keys do, so that a hot query can bring it along. */
export const KEY_STAMP =
  "(select string_agg(id || signs_from || coalesce(retires_at::text, ''), ',' order by id) from keys)";

export interface KeyringOptions {
  readonly db: Database;
  readonly vault: Vault;
  /** The key ids are on this origin. */
  readonly site: Site;
  readonly clock: Clock;
  readonly alg: SigningAlgorithm;
  readonly purposes: readonly OwnPurpose[];
}

interface Held {
  readonly row: KeyRow;
  readonly key: Key;
}

/** Our keys. Each use asks the database, or is given a `stamp` just read from it, so all replicas agree at once. */
export class Keyring {
  #held: readonly Held[] = [];
  #stamp: string | undefined;
  readonly #checkToken: TokenCheck;

  private constructor(readonly options: KeyringOptions) {
    this.#checkToken = createTokenCheck(options.site.origin);
  }

  /** Makes the keys that are missing. */
  static async open(options: KeyringOptions): Promise<Keyring> {
    const keyring = new Keyring(options);
    for (;;) {
      try {
        await keyring.change(async () => {});
        return keyring;
      } catch (error) {
        // Another replica may hold the lock for longer than a statement waits, while it makes an RSA key.
        if (errorCode(error) !== STATEMENT_CANCELLED) throw error;
      }
    }
  }

  /** Signs requests and tokens; with `cavage`, requests to older peers. */
  async signer(purpose: OwnPurpose = 'signing', stamp?: string): Promise<Key> {
    const held = await this.#load(this.options.db, stamp);
    const now = this.options.clock();
    const own = held.filter(({ row }) => row.purpose === purpose && !hasPassed(row.retires_at, now));
    const begun = own.filter(({ row }) => row.signs_from <= now);
    // Another replica's clock may be ahead of ours, or its OCM_SIGNING_ALG another.
    const chosen = begun.findLast(({ row }) => row.alg === this.options.alg) ?? begun.at(-1) ?? own[0];
    if (!chosen) throw new Error(`there is no ${purpose} key`);
    return chosen.key;
  }

  /** Every key in our key set: the coming, the current, those whose tokens may still be about, and the Token Server's. */
  async published(stamp?: string): Promise<Key[]> {
    const now = this.options.clock();
    const held = await this.#load(this.options.db, stamp);
    return held.filter(({ row }) => row.purpose !== 'cavage' && !hasPassed(row.retires_at, now)).map(({ key }) => key);
  }

  /** When an access token of ours ends. Nothing if it has ended, or no published key signed it. */
  async tokenExpiry(token: string, stamp?: string): Promise<number | undefined> {
    return this.#checkToken(token, await this.published(stamp), this.options.clock());
  }

  /** Changes the keys, one replica at a time, and leaves a key for each purpose. */
  change(edit: (tx: Tx) => Promise<void>): Promise<void> {
    const { db, alg, purposes, clock } = this.options;
    return db.transaction().execute(async (tx) => {
      await sql`lock table keys in exclusive mode`.execute(tx);
      await edit(tx);
      const rows = (await this.#load(tx)).map(({ row }) => row).filter((row) => !row.retires_at);
      for (const purpose of purposes) {
        if (!rows.some((row) => row.purpose === purpose && (purpose === 'cavage' || row.alg === alg)))
          await this.add(tx, purpose, clock());
      }
    });
  }

  /** Returns the new key's id. */
  async add(tx: Tx, purpose: OwnPurpose, signs_from: Date): Promise<string> {
    const { vault, clock } = this.options;
    const alg = purpose === 'cavage' ? 'RS256' : this.options.alg;
    const pem = (await generate(alg)).export({ type: 'pkcs8', format: 'pem' }).toString();
    const id = randomBytes(8).toString('hex');
    await tx
      .insertInto('keys')
      .values({ id, purpose, alg, private_key_sealed: await vault.seal(pem), signs_from, created_at: clock() })
      .execute();
    return id;
  }

  /** The id under which a key is published. Nextcloud's own name for the `publicKey` is the one that others expect. */
  kidOf({ id, purpose }: Pick<KeyRow, 'id' | 'purpose'>): string {
    return `${this.options.site.origin}/ocm#${purpose === 'cavage' ? 'signature' : id}`;
  }

  async #load(db: Database, stamp?: string): Promise<readonly Held[]> {
    if (stamp !== undefined && stamp === this.#stamp) return this.#held;
    const rows = await db
      .selectFrom('keys')
      .selectAll()
      .select(sql.raw<string>(KEY_STAMP).as('stamp'))
      .orderBy('signs_from')
      .execute();
    const held: Held[] = [];
    for (const row of rows) {
      const key = this.#held.find((known) => known.row.id === row.id)?.key ?? (await this.#open(row));
      if (key) held.push({ row, key });
    }
    this.#held = held;
    this.#stamp = rows[0]?.stamp;
    return held;
  }

  async #open(row: KeyRow): Promise<Key | undefined> {
    if (row.private_key_sealed === null) return readKeySet({ keys: [row.public_jwk] })?.keys[0];
    const pem = await this.options.vault.open(row.private_key_sealed).catch(() => {
      throw new Problem(
        'unavailable',
        'OCM_SECRET_KEY does not fit this database; use the one it was first started with',
      );
    });
    return isKeyAlgorithm(row.alg)
      ? { id: this.kidOf(row), alg: row.alg, material: createPrivateKey(pem), publicHalf: createPublicKey(pem) }
      : undefined;
  }
}

async function generate(alg: SigningAlgorithm): Promise<KeyObject> {
  const make = promisify(generateKeyPair);
  if (alg === 'EdDSA') return (await make('ed25519')).privateKey;
  if (alg === 'ES256') return (await make('ec', { namedCurve: 'P-256' })).privateKey;
  return (await make('rsa', { modulusLength: 2048 })).privateKey;
}
