import type { TokenServerTables } from '../../db/index.js';
import type { Database } from '../database/index.js';
import { hashSecret, newSecret, type Vault } from '../keys/index.js';
import type { Issuance, Server } from '../ocm/index.js';
import type { ShareKey } from '../tokens/index.js';

/** What a Token Server knows of the front door's shares. */
export function createGrants(database: Database, vault: Vault) {
  const db = database.withTables<TokenServerTables>();
  return {
    /** Stores or replaces a share's terms. Returns its secret, which is the same at every repeat. */
    async prepare(issuance: Issuance): Promise<string> {
      const secret = newSecret();
      const minted = { secret_hash: hashSecret(secret), secret_sealed: await vault.seal(secret) };
      for (const { domain, jwksUri: jwks_uri } of issuance.callers) {
        await db
          .insertInto('callers')
          .values({ domain, jwks_uri })
          .onConflict((conflict) => conflict.column('domain').doUpdateSet({ jwks_uri }))
          .execute();
      }
      const terms = { issuance: JSON.stringify(issuance) };
      const { secret_sealed } = await db
        .insertInto('grants')
        .values({ provider_id: issuance.terms.providerId, ...minted, ...terms })
        .onConflict((conflict) => conflict.column('provider_id').doUpdateSet(terms))
        .returning('secret_sealed')
        .executeTakeFirstOrThrow();
      return vault.open(secret_sealed);
    },

    async revoke(providerId: string): Promise<boolean> {
      return (
        (await db.deleteFrom('grants').where('provider_id', '=', providerId).executeTakeFirst()).numDeletedRows > 0n
      );
    },

    async find(by: ShareKey): Promise<Issuance | undefined> {
      const all = db.selectFrom('grants').select('issuance');
      const one =
        'secret' in by
          ? all.where('secret_hash', '=', hashSecret(by.secret))
          : all.where('provider_id', '=', by.providerId);
      return (await one.executeTakeFirst())?.issuance;
    },

    async keySetsOf(domain: Server): Promise<string[]> {
      return (await db.selectFrom('callers').select('jwks_uri').where('domain', '=', domain).execute()).map(
        ({ jwks_uri }) => jwks_uri,
      );
    },
  };
}
export type Grants = ReturnType<typeof createGrants>;
