import type { Statement } from '../database/index.js';
import { hashSecret, KEY_STAMP } from '../keys/index.js';
import { type Deps, type Rule, ruleCovers, type Standing, standingUnder } from '../peers/index.js';
import { isLive, type Route, type RouteTerms, type ShareRow, type ShareTerms, TERMS_COLUMNS } from '../shares/index.js';
import { checkCredential, opens, type Presented, parseCredential, type ShareKey } from './credential.js';

/** A live share, as the database has it at this moment. */
export interface Grant {
  readonly share: ShareTerms;
  readonly routes: readonly (RouteTerms &
    Pick<Route, 'name' | 'protocols' | 'token_server' | 'integration_api' | 'trusted_origins'>)[];
  readonly standing: Standing;
  readonly keyStamp: string;
}

type Row = ShareTerms &
  Pick<ShareRow, 'peer' | 'ended_at'> &
  Pick<Grant, 'routes' | 'keyStamp'> & { rules: Rule[] | null };

/** All that a token, an introspection or a relayed request depends on, in one round trip. */
function statement(name: string, key: string, match: string): Statement {
  const text = `
    select ${key} as key, ${TERMS_COLUMNS.join(', ')}, peer, ended_at, ${KEY_STAMP} as "keyStamp",
      (select json_agg(peers) from peers where ${ruleCovers('peer_host')}) as rules,
      (select json_agg(route) from (
        select entries, provisioned, pairings.name, protocols, token_ttl, domain, token_server, integration_api, trusted_origins
        from routes join pairings on pairings.id = pairing_id where routes.provider_id = shares.provider_id order by pairing_id
      ) route) as routes
    from shares where ${match} and announced`;
  return { name, text };
}
const BY_SECRET = statement(
  'grant by secret',
  "'\\x' || encode(secret_hash, 'hex')",
  'secret_hash = any (array(select unnest($1::bytea[])))',
);
const BY_ID = statement('grant by id', 'provider_id', 'provider_id = any (array(select unnest($1::uuid[])))');

export async function liveGrant({ lookUp, clock }: Deps, by: ShareKey): Promise<Grant | undefined> {
  const row = await ('secret' in by
    ? lookUp<Row>(BY_SECRET, `\\x${hashSecret(by.secret).toString('hex')}`)
    : lookUp<Row>(BY_ID, by.providerId));
  if (!row || !isLive(row, clock())) return undefined;
  return { share: row, routes: row.routes, standing: standingUnder(row.rules ?? [], row.peer), keyStamp: row.keyStamp };
}

/** What a credential opens: one of our tokens, or a secret that need not be exchanged. */
export async function grantOf(deps: Deps, text: string): Promise<(Grant & { presented: Presented }) | undefined> {
  // The token is verified only once its share is known, so that the one query can also vouch for our copy of the keys.
  const credential = parseCredential(text);
  const grant = credential && (await liveGrant(deps, credential));
  if (!credential || !grant || grant.standing.denied) return undefined;
  const presented = await checkCredential(deps.keyring, credential, grant.keyStamp);
  return presented && opens(presented, grant.share.must_exchange) ? { presented, ...grant } : undefined;
}
