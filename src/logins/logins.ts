import { record } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import { secondsAfter } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';

const MAX_LOGINS_PER_USER = 32;
const SWEEP_EVERY_SECONDS = 600;

/** Someone who is signed in to the pages. */
export interface Login {
  readonly user: string;
  readonly displayName: string;
  /** They gave a second factor for this login. */
  readonly mfa: boolean;
}

export interface NewLogin {
  readonly user: string;
  readonly mfa: boolean;
  readonly via: 'provider' | 'link';
  readonly lifetimeSeconds: number;
}

/** Returns the secret for the browser's cookie. Only its hash is kept. */
export async function startLogin(tx: Tx, deps: Deps, { user, mfa, via, lifetimeSeconds }: NewLogin): Promise<string> {
  const token = newSecret();
  const theirs = tx.selectFrom('logins').select('token_hash').where('user_id', '=', user);
  const oldest = theirs.orderBy('expires_at', 'desc').offset(MAX_LOGINS_PER_USER - 1);
  await tx.deleteFrom('logins').where('token_hash', 'in', oldest).execute();
  const expires_at = secondsAfter(deps.clock(), lifetimeSeconds);
  await tx
    .insertInto('logins')
    .values({ token_hash: hashSecret(token), user_id: user, mfa, expires_at })
    .execute();
  const deed = { action: 'user.signed-in', subject: user, user, detail: { via, mfa } };
  await record(tx, { ...deps, actor: `user:${user}` }, deed);
  return token;
}

export function findLogin({ db, clock }: Deps, token: string): Promise<Login | undefined> {
  return db
    .selectFrom('logins')
    .innerJoin('users', 'users.id', 'logins.user_id')
    .select(['users.id as user', 'display_name as displayName', 'mfa'])
    .where('token_hash', '=', hashSecret(token))
    .where('expires_at', '>', clock())
    .executeTakeFirst();
}

export async function endLogin({ db }: Deps, token: string): Promise<void> {
  await db.deleteFrom('logins').where('token_hash', '=', hashSecret(token)).execute();
}

/** Returns a sweep that deletes expired logins and links. They have stopped working by then. */
export function createLoginSweep(): (deps: Deps) => Promise<void> {
  let due: Date | undefined;
  return async ({ db, clock }) => {
    const now = clock();
    if (due && now < due) return;
    await db.deleteFrom('logins').where('expires_at', '<=', now).execute();
    await db.deleteFrom('login_links').where('expires_at', '<=', now).execute();
    due = secondsAfter(now, SWEEP_EVERY_SECONDS);
  };
}
