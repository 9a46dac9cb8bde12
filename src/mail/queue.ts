import type { Listener } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { enqueue } from '../outbox/index.js';
import type { Deps } from '../peers/index.js';

const DESTINATION = 'mail:smtp';

/** The deeds of which a user is told. */
export const ARRIVALS = ['received.arrived', 'request.arrived'];

export const mailListener: Listener = {
  kind: 'mail.arrival',
  destination: DESTINATION,
  wants: ({ action }) => ARRIVALS.includes(action),
};

export function sendsMail({ listeners }: Deps): boolean {
  return listeners.includes(mailListener);
}

/** The job holds the token, encrypted, until the mail has left. */
export async function queueInviteMail(tx: Tx, { vault }: Deps, inviteId: string, token: string): Promise<void> {
  const sealed = await vault.seal(token);
  await enqueue(tx, { kind: 'mail.invite', subject: inviteId, destination: DESTINATION, sealed });
}
