import { type Selectable, sql } from 'kysely';
import type { Tables } from '../../db/index.js';
import type { Database } from '../database/index.js';
import { type DialectName, hostOf, Problem, type Server } from '../ocm/index.js';
import type { Window } from '../signatures/index.js';

export const ACCEPT_FROM = ['anyone', 'contacts', 'allowlist'] as const;

export interface TrustPolicy {
  readonly acceptFrom: (typeof ACCEPT_FROM)[number];
  readonly requireSignatures: boolean;
  readonly window: Window;
  /** Whether new shares may come in, and go out. */
  readonly inbound: boolean;
  readonly outbound: boolean;
  /** How many unanswered shares, and how many requests, one host may have here. */
  readonly maxPending: number;
  /** We can tell whether a user gave a second factor. */
  readonly enforcesMfa: boolean;
  /** People sign in at an OpenID provider, and in no other way. */
  readonly hasProvider?: boolean;
  /** The ids of the Directory Services whose servers count as allowed. */
  readonly allowingDirectories?: readonly string[];
}

export type Rule = Selectable<Tables['peers']>;

/** What the operator's rules say about one server. */
export interface Standing {
  readonly server: Server;
  readonly denied: boolean;
  readonly allowed: boolean;
  readonly unsigned: boolean;
  readonly autoAccept: boolean;
  readonly inbound: boolean;
  readonly outbound: boolean;
  readonly maxPending?: number;
  readonly dialect?: DialectName;
}

/** SQL: whether a row of `peers` is about the host in the expression `name`, by that very name or by a wildcard. */
export const ruleCovers = (name: string) =>
  `(host = ${name} or (host like '*%' and right(${name}, length(host) - 1) = substr(host, 2)))`;

export async function standingOf(db: Database, server: Server): Promise<Standing> {
  const { rows } = await sql<Rule>`
    select peers.* from peers, (values (${hostOf(server)}::text)) asked (name) where ${sql.raw(ruleCovers('name'))}
  `.execute(db);
  return standingUnder(rows, server);
}

/** What restricts holds for the whole host. What grants comes from the nearest rule for the same port and path. */
export function standingUnder(covering: readonly Rule[], server: Server): Standing {
  const afterHost = server.slice(hostOf(server).length);
  const distance = ({ host }: Rule) => (host.startsWith('*') ? server.length - host.length + 1 : 0);
  const rules = covering.toSorted((a, b) => distance(a) - distance(b));
  const own = rules.find((rule) => rule.server === rule.host + afterHost);
  const caps = rules.filter((rule) => rule.max_pending !== null);
  const nearestCaps = caps.flatMap((rule) => (rule.host === caps[0]?.host ? (rule.max_pending ?? []) : []));
  return {
    server,
    denied: rules.some((rule) => rule.trust === 'deny'),
    allowed: rules.some((rule) => rule.trust === 'allow' && rule.server === rule.host + afterHost),
    unsigned: own?.unsigned ?? false,
    autoAccept: own?.auto_accept ?? false,
    inbound: rules.every((rule) => rule.inbound),
    outbound: rules.every((rule) => rule.outbound),
    maxPending: caps.length > 0 ? Math.min(...nearestCaps) : undefined,
    dialect: own?.dialect ?? undefined,
  };
}

/** For anything that we start. */
export async function requireNotDenied(db: Database, server: Server): Promise<Standing> {
  const standing = await standingOf(db, server);
  if (standing.denied)
    throw new Problem('forbidden', `${hostOf(server)} is on the deny list; see "frontdoor peer list"`);
  return standing;
}

/** For a new share of ours. */
export async function requireOutbound(db: Database, policy: TrustPolicy, server: Server): Promise<void> {
  if (!policy.outbound) throw new Problem('forbidden', 'sharing with other servers is switched off by OCM_OUTBOUND');
  if (!(await requireNotDenied(db, server)).outbound) {
    throw new Problem('forbidden', `sharing with ${hostOf(server)} is switched off; see "frontdoor peer list"`);
  }
}

/** Which list keeps a server out is not its business. */
export function notTrusted(server: Server): Problem {
  return new Problem('forbidden', `${server} is not trusted by this server's peer rules`);
}

/** For new shares, requests and contacts. */
export async function requireWelcome(db: Database, policy: TrustPolicy, server: Server): Promise<Standing> {
  const standing = await standingOf(db, server);
  if (standing.denied) throw notTrusted(server);
  if (policy.acceptFrom !== 'allowlist' || standing.allowed || (await isListed(db, policy, server))) return standing;
  throw notTrusted(server);
}

async function isListed(db: Database, { allowingDirectories = [] }: TrustPolicy, server: Server): Promise<boolean> {
  if (allowingDirectories.length === 0) return false;
  const listed = db.selectFrom('directory_servers').select('server').where('server', '=', server);
  return (await listed.where('service_id', 'in', allowingDirectories).executeTakeFirst()) !== undefined;
}

/** Throws if a host that has this many unanswered shares or requests here may not add one. */
export function requireRoom(
  policy: TrustPolicy,
  { server, maxPending = policy.maxPending }: Standing,
  pending: number,
  what: string,
): void {
  if (pending < maxPending) return;
  const message = `${hostOf(server)} has reached its limit of ${maxPending} unanswered ${what} here; try again later`;
  throw new Problem('too_many', message, { retryAfterSeconds: 600 });
}

/** Discovery's `criteria`. `denies` says whether any rule does. */
export function criteria(policy: TrustPolicy, denies: boolean): string[] {
  const applies = {
    'must-use-http-sig': policy.requireSignatures,
    'must-invite': policy.acceptFrom === 'contacts',
    allowlist: policy.acceptFrom === 'allowlist',
    denylist: denies,
  };
  return Object.entries(applies).flatMap(([name, on]) => (on ? [name] : []));
}
