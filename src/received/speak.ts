// A sender's discovery may name any URL, even another server's. What we sign there could then pass for our word about
// that server's share, so nothing goes to a foreign URL that would also fit a share from someone else.
import { type Expression, sql } from 'kysely';
import { hashSecret } from '../keys/index.js';
import { Problem, type ShareNotice } from '../ocm/index.js';
import { type Deps, notify, rediscover, requireNotDenied } from '../peers/index.js';
import type { ReceivedRow } from './record.js';

async function requireNoTwin(
  { db, http }: Deps,
  { peer }: ReceivedRow,
  url: string,
  isTwin: Expression<boolean>,
  what: string,
): Promise<void> {
  if (`${url}/`.startsWith(`${http.baseUrl(peer)}/`)) return;
  const twin = db
    .selectFrom('received')
    .select('seq')
    .where('parent_id', 'is', null)
    .where('peer', '!=', peer)
    .where(isTwin);
  if (await twin.limit(1).executeTakeFirst()) {
    throw new Problem(
      'refused',
      `${peer} has its endpoint at ${new URL(url).origin}, and a share from another server has the same ${what}`,
    );
  }
}

/** Whoever had the secret first may exchange it. */
export function requireOwnSecret(deps: Deps, share: ReceivedRow, tokenEndPoint: string, secret: string): Promise<void> {
  const hash = hashSecret(secret);
  return requireNoTwin(
    deps,
    share,
    tokenEndPoint,
    sql`seq < ${share.seq} and (secret_hash = ${hash} or webapp_secret_hash = ${hash})`,
    'secret',
  );
}

/** Sends a notification about a received share. */
export async function tellSender(
  deps: Deps,
  share: ReceivedRow,
  notice: Pick<ShareNotice, 'type' | 'shareWith' | 'permissions' | 'message'>,
): Promise<void> {
  const { peer, provider_id: providerId, peer_resource_type: resourceType, secret_sealed, secret_hash } = share;
  await requireNotDenied(deps.db, peer);
  const { endPoint } = await rediscover(deps, peer);
  await requireNoTwin(
    deps,
    share,
    endPoint,
    sql`(provider_id = ${providerId} or secret_hash = ${secret_hash})`,
    'providerId or secret',
  );
  const secret = secret_sealed ? await deps.vault.open(secret_sealed) : undefined;
  const shareType = share.group_id === null ? 'user' : 'group';
  await notify(deps, peer, { ...notice, about: 'share', providerId, resourceType, shareType, secret });
}
