// What belongs to the user. Someone else's share gets the very answer of one that does not exist.
import { Problem } from '../../ocm/index.js';
import { currentPairings, type PairingRow } from '../../pairings/index.js';
import { getReceived, type Received } from '../../received/index.js';
import { getRequest, type ShareRequest } from '../../share-requests/index.js';
import { getShare, isOfRemovedUser, type Share } from '../../shares/index.js';
import type { UserVisit } from '../visit.js';

const ENDED = ['declined', 'unshared', 'revoked', 'expired', 'failed'];

export const hasEnded = ({ state }: { state: string }) => ENDED.includes(state);

/** The sender demands a second factor, and this login has none. */
export const needsStepUp = ({ login }: UserVisit, { requireMfa }: Received) => requireMfa && !login.mfa;

async function own<T>(
  { c }: UserVisit,
  what: string,
  find: (id: string) => Promise<T>,
  isTheirs: (found: T) => boolean | Promise<boolean>,
) {
  const found = await find(c.req.param('id') ?? '').catch((error: unknown) => {
    if (error instanceof Problem && error.code === 'not_found') return undefined;
    throw error;
  });
  if (found && (await isTheirs(found))) return found;
  throw new Problem('not_found', `you have no ${what} at this address`);
}

export function ownReceived(visit: UserVisit): Promise<Received> {
  const isTheirs = async ({ user, id }: Received) =>
    user === visit.login.user && !(await isOfRemovedUser(visit.deps.db, id));
  return own(visit, 'share', (id) => getReceived(visit.deps, id), isTheirs);
}

export function ownShare(visit: UserVisit): Promise<Share> {
  const isTheirs = async ({ owner, providerId }: Share) =>
    owner === visit.login.user && !(await isOfRemovedUser(visit.deps.db, providerId));
  return own(visit, 'share', (id) => getShare(visit.deps, id), isTheirs);
}

export function ownRequest(visit: UserVisit): Promise<ShareRequest> {
  const isTheirs = ({ user, direction }: ShareRequest) => user === visit.login.user && direction === 'incoming';
  return own(visit, 'request', (id) => getRequest(visit.deps.db, id), isTheirs);
}

/** The pairings through which users may share by themselves. */
export function selfServicePairings({ deps }: UserVisit): Promise<PairingRow[]> {
  const marked = currentPairings(deps.db).where('self_service', '=', true);
  return marked.where('token_server', 'is', null).orderBy('name').execute();
}

export function requireAmong(pairings: readonly PairingRow[], name: string): PairingRow {
  const pairing = pairings.find((candidate) => candidate.name === name);
  if (!pairing) throw new Problem('forbidden', 'you cannot share from that storage on these pages');
  return pairing;
}
