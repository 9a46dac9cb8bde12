import type { Database } from '../database/index.js';
import { hostOf, Problem, type Server } from '../ocm/index.js';

export const ACCEPT_FROM = ['anyone', 'contacts', 'allowlist'] as const;

export interface TrustPolicy {
  readonly acceptFrom: (typeof ACCEPT_FROM)[number];
  readonly requireSignatures: boolean;
}

/** What the operator's rules say about one server. */
export interface Standing {
  readonly server: Server;
  readonly denied: boolean;
  readonly allowed: boolean;
  readonly unsigned: boolean;
  readonly autoAccept: boolean;
}

export async function standingOf(db: Database, server: Server): Promise<Standing> {
  const rules = await db.selectFrom('peers').selectAll().where('host', '=', hostOf(server)).execute();
  const own = rules.find((rule) => rule.server === server);
  return {
    server,
    denied: rules.some((rule) => rule.trust === 'deny'),
    allowed: own?.trust === 'allow',
    unsigned: own?.unsigned ?? false,
    autoAccept: own?.auto_accept ?? false,
  };
}

/** For anything that we start. */
export async function requireNotDenied(db: Database, server: Server): Promise<void> {
  if ((await standingOf(db, server)).denied) {
    throw new Problem('forbidden', `${hostOf(server)} is on the deny list; see "frontdoor peer list"`);
  }
}

/** Which list keeps a server out is not its business. */
export function notTrusted(server: Server): Problem {
  return new Problem('forbidden', `${server} is not trusted by this server's peer rules`);
}

/** For new shares and contacts. */
export async function requireWelcome(db: Database, policy: TrustPolicy, server: Server): Promise<Standing> {
  const standing = await standingOf(db, server);
  if (standing.denied || (policy.acceptFrom === 'allowlist' && !standing.allowed)) throw notTrusted(server);
  return standing;
}

/** Discovery's `criteria`. */
export async function criteria(db: Database, policy: TrustPolicy): Promise<string[]> {
  const denial = await db.selectFrom('peers').select('host').where('trust', '=', 'deny').limit(1).executeTakeFirst();
  const applies = {
    'must-use-http-sig': policy.requireSignatures,
    'must-invite': policy.acceptFrom === 'contacts',
    allowlist: policy.acceptFrom === 'allowlist',
    denylist: denial !== undefined,
  };
  return Object.entries(applies).flatMap(([name, on]) => (on ? [name] : []));
}
