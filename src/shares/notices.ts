import type { Database } from '../database/index.js';
import type { ShareNotice } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { endShare } from './lifecycle.js';
import { findShare, isLive, lockShare, type ShareRow, updateShare } from './record.js';

/** The share of ours that a notification could be about. Only the sender changes rights. */
export async function sentSharesNamedBy(db: Database, notice: ShareNotice): Promise<ShareRow[]> {
  const share = notice.type === 'SHARE_CHANGE_PERMISSION' ? undefined : await findShare(db, notice.providerId);
  return share?.announced ? [share] : [];
}

/** The recipient's server has answered. From that side, the draft takes an unshare to mean a decline. */
export function recipientAnswered(deps: Deps, providerId: string, notice: ShareNotice): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    const share = await lockShare(tx, providerId);
    if (notice.type !== 'SHARE_ACCEPTED') await endShare(tx, share, 'declined', deps.clock());
    else if (isLive(share, deps.clock())) await updateShare(tx, providerId).set({ state: 'accepted' }).execute();
  });
}
