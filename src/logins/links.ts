import { z } from 'zod';
import { record } from '../audit/index.js';
import { hashSecret, newSecret } from '../keys/index.js';
import { Problem, secondsAfter } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { requireUser } from '../users/index.js';
import { startLogin } from './logins.js';

const LINK_SECONDS = 15 * 60;

export const loginLinkView = z
  .object({ link: z.string(), expiresAt: z.iso.datetime() })
  .meta({ id: 'LoginLink', description: 'It works once, and is shown this once' });

const spent = () => new Problem('not_found', 'this link is unknown, used or expired; ask for a new one');

/** The provider alone decides who may come in, so a link must not lead around it. */
function requireNoProvider({ trust }: Deps): void {
  if (trust.hasProvider) throw new Problem('conflict', 'people sign in at the OpenID provider here, not with links');
}

/** Replaces any earlier link of the user. */
export async function createLoginLink(deps: Deps, user: string): Promise<z.infer<typeof loginLinkView>> {
  requireNoProvider(deps);
  const token = newSecret();
  const fields = { token_hash: hashSecret(token), expires_at: secondsAfter(deps.clock(), LINK_SECONDS) };
  await deps.outbox.commit(async (tx) => {
    await requireUser(tx, user);
    await tx
      .insertInto('login_links')
      .values({ user_id: user, ...fields })
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet(fields))
      .execute();
    await record(tx, deps, { action: 'user.link-created', subject: user, user });
  });
  return { link: `${deps.site.origin}/login/link?token=${token}`, expiresAt: fields.expires_at.toISOString() };
}

/** The name of the user whom a link would sign in. Looking does not use it up. */
export async function holderOfLink(deps: Deps, token: string): Promise<string> {
  requireNoProvider(deps);
  const { display_name } = await deps.db
    .selectFrom('login_links')
    .innerJoin('users', 'users.id', 'login_links.user_id')
    .select('display_name')
    .where('token_hash', '=', hashSecret(token))
    .where('expires_at', '>', deps.clock())
    .executeTakeFirstOrThrow(spent);
  return display_name;
}

/** Uses a link up, and returns the secret of the new login. */
export function redeemLink(deps: Deps, token: string, lifetimeSeconds: number): Promise<string> {
  requireNoProvider(deps);
  return deps.outbox.commit(async (tx) => {
    const { user_id: user } = await tx
      .deleteFrom('login_links')
      .where('token_hash', '=', hashSecret(token))
      .where('expires_at', '>', deps.clock())
      .returning('user_id')
      .executeTakeFirstOrThrow(spent);
    return startLogin(tx, deps, { user, mfa: false, via: 'link', lifetimeSeconds });
  });
}
