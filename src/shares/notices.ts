import type { Database } from '../database/index.js';
import { hashSecret } from '../keys/index.js';
import type { ShareNotice } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { endShare } from './ending.js';
import { findShare, isLive, lockShare, recordShare, type ShareRow, updateShare } from './record.js';

/** The share of ours that a notification could be about. Only the sender changes rights. */
export async function sentSharesNamedBy(db: Database, { type, providerId, secret }: ShareNotice): Promise<ShareRow[]> {
  if (type === 'SHARE_CHANGE_PERMISSION') return [];
  // Older servers know a share by its secret, and may give an id of their own.
  const bySecret = (known: string) =>
    db.selectFrom('shares').selectAll().where('secret_hash', '=', hashSecret(known)).executeTakeFirst();
  const share = (await findShare(db, providerId)) ?? (secret === undefined ? undefined : await bySecret(secret));
  return share?.announced ? [share] : [];
}

/** The recipient's server has answered. From that side, the draft takes an unshare to mean a decline. */
export function recipientAnswered(deps: Deps, providerId: string, { type }: ShareNotice): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    const share = await lockShare(tx, providerId);
    // One member cannot decline for a whole group.
    if (type === 'SHARE_DECLINED' && share.share_type === 'group') return;
    if (type !== 'SHARE_ACCEPTED') return endShare(tx, deps, share, 'declined');
    if (share.state === 'accepted' || !isLive(share, deps.clock())) return;
    await updateShare(tx, providerId).set({ state: 'accepted' }).execute();
    await recordShare(tx, deps, share, 'accepted');
  });
}
