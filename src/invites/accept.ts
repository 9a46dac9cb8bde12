import { z } from 'zod';
import { asPeer } from '../audit/index.js';
import { hashSecret } from '../keys/index.js';
import { succeeded, unwelcome } from '../net/index.js';
import {
  DIALECTS,
  formatAddress,
  hostOf,
  type InviteAcceptance,
  type InviteParty,
  installOfKeyId,
  joinUrl,
  Problem,
  type ProblemCode,
  parseInvite,
  parseJsonIfAny,
  readInviter,
  type Server,
  textAs,
} from '../ocm/index.js';
import { authenticate, type Deps, discover, post, requireWelcome } from '../peers/index.js';
import type { Signature } from '../signatures/index.js';
import { requireUser, type UserRow, userIdField } from '../users/index.js';
import { type Contact, isContact, saveContact } from './contacts.js';
import { inviteState } from './invites.js';

function introduce(user: UserRow, otherEmail = ''): InviteParty {
  return { userID: user.id, email: user.email ?? otherEmail, name: user.display_name };
}

/** As the inviter's server: a peer says that its user accepts. */
export async function inviteAccepted(
  deps: Deps,
  acceptance: InviteAcceptance,
  signature?: Signature,
): Promise<InviteParty> {
  const { db, clock } = deps;
  const server = acceptingServer(acceptance.recipientProvider, signature);
  const standing = await requireWelcome(db, deps.trust, server);
  const invalid = () => new Problem('invalid_request', 'the invite token is unknown, withdrawn or expired');
  const hash = hashSecret(acceptance.token);
  // Looked up first, so that only someone who holds an invite can make us fetch keys.
  const { user_id } = await db
    .selectFrom('invites')
    .select('user_id')
    .where('token_hash', '=', hash)
    .executeTakeFirstOrThrow(invalid);
  await authenticate(deps, signature, standing);

  const address = formatAddress({ user: acceptance.userID, server });
  return deps.outbox.commit(async (tx) => {
    const inviter = introduce(await requireUser(tx, user_id));
    const invite = await tx
      .selectFrom('invites')
      .selectAll()
      .where('token_hash', '=', hash)
      .forUpdate()
      .executeTakeFirstOrThrow(invalid);
    const state = inviteState(invite, clock());
    if (state === 'accepted') {
      // The same party may have lost our first answer, and needs the inviter to finish.
      const isSame =
        invite.accepted_by === address && (await isContact(tx, user_id, { user: acceptance.userID, server }));
      const members = isSame ? inviter : undefined;
      throw new Problem('conflict', 'this invite was already accepted', { members });
    }
    if (state !== 'open') throw invalid();
    await tx
      .updateTable('invites')
      .set({ state: 'accepted', accepted_by: address })
      .where('id', '=', invite.id)
      .execute();
    await saveContact(tx, asPeer(deps, server), user_id, acceptance, server);
    return inviter;
  });
}

/** Nextcloud leaves its port and folder out of `recipientProvider`, but not out of its key id. */
function acceptingServer(claimed: Server, signature?: Signature): Server {
  const signer = signature && installOfKeyId(signature.keyId);
  return signer && hostOf(signer) === claimed ? signer : claimed;
}

export const contactInput = z.strictObject({
  user: userIdField,
  invite: textAs(parseInvite, 'must be an invite string or an invite link'),
});

const REFUSALS = new Map<number, [ProblemCode, string]>([
  [400, ['invalid_request', 'the invite is unknown or has expired; ask for a new one']],
  [403, ['forbidden', 'the inviting server does not trust this one; ask its operator']],
  [404, ['invalid_request', 'the invite is unknown or has expired; ask for a new one']],
  [409, ['conflict', 'the invite was already accepted']],
]);

/** As the invitee's server: our user accepts. */
export async function acceptInvite(deps: Deps, input: z.output<typeof contactInput>): Promise<Contact> {
  const { db, site } = deps;
  const { token, server } = input.invite;
  const user = await requireUser(db, input.user);
  const own = db
    .selectFrom('invites')
    .select('id')
    .where('token_hash', '=', hashSecret(token))
    .where('user_id', '=', user.id);
  if (await own.executeTakeFirst())
    throw new Problem('invalid_request', 'this is your own invite; send it to the person whom you want to invite');
  await requireWelcome(db, deps.trust, server);
  const to = await discover(deps, server);
  const step = `accepting the invite at ${server}`;
  const standInEmail = DIALECTS[to.dialect].oldInvites ? formatAddress({ user: user.id, server: site.server }) : '';
  const answer = await post(deps, {
    step,
    url: joinUrl(to.endPoint, 'invite-accepted'),
    body: JSON.stringify({ recipientProvider: site.server, token, ...introduce(user, standInEmail) }),
    to,
    secret: token,
    expect: [...REFUSALS.keys()],
  });
  const inviter = readInviter(parseJsonIfAny(answer.body));
  // A 409 that names the inviter finishes an acceptance whose first answer was lost.
  const resumed = answer.status === 409 && inviter && !(await isContact(db, user.id, { user: inviter.userID, server }));
  if (inviter && (succeeded(answer) || resumed)) {
    return deps.outbox.commit(async (tx) => {
      await requireUser(tx, user.id);
      return saveContact(tx, deps, user.id, inviter, server);
    });
  }
  const [code, meaning] = REFUSALS.get(answer.status) ?? ['unreachable', 'its answer does not name the inviter'];
  throw new Problem(code, `${step}: ${meaning} (${unwelcome(answer, token).message})`);
}
