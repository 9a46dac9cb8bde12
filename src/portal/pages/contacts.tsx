import {
  type Contact,
  createInvite,
  type InviteView,
  listContacts,
  listInvites,
  withdrawInvite,
} from '../../invites/index.js';
import { mailboxField, sendsMail } from '../../mail/index.js';
import { addressField, INVITE_DIALOG_PATH } from '../../ocm/index.js';
import { removeContact } from '../../parties/index.js';
import { Action, Confirm, Field, Form } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Badge, Copy, Empty, More, Name, Note, Row } from '../look/parts.js';
import { capital, day, href, plain } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { pageAsked, read, typed } from './input.js';
import { selfServicePairings } from './own.js';

export async function contactsPage(visit: UserVisit, fault?: Fault): Promise<Response> {
  const { deps, login } = visit;
  const contacts = await listContacts(deps.db, { user: login.user, ...pageAsked(visit) });
  const invites = await listInvites(deps, { user: login.user, ...pageAsked(visit, 'invites') });
  const mayShare = (await selfServicePairings(visit)).length > 0;
  return page(
    visit,
    { title: 'Contacts', section: '/contacts', fault },
    <>
      <div class="title">
        <h1>Contacts</h1>
        <a class="button" href={INVITE_DIALOG_PATH}>
          I have an invite
        </a>
      </div>
      {contacts.items.length > 0 ? (
        <ul class="rows">
          {contacts.items.map((contact) => (
            <ContactRow visit={visit} contact={contact} mayShare={mayShare} />
          ))}
        </ul>
      ) : (
        <Empty title="No contacts yet">Invite a colleague below, or accept an invite that you were sent.</Empty>
      )}
      <More path="/contacts" next={contacts.next}>
        Older contacts
      </More>

      <h2>Invites</h2>
      <Form visit={visit} action="/invites" class="card">
        <p>
          An invite makes you and one person at another institution contacts, so that you can share with each other.
        </p>
        {sendsMail(deps) && (
          <Field
            type="email"
            name="email"
            label="Their e-mail (optional)"
            hint="We mail the invite there. Leave it empty to pass the link on yourself."
            value={typed(visit, 'email')}
            autocomplete="off"
          />
        )}
        <button type="submit" class="primary">
          Create an invite
        </button>
      </Form>
      {invites.items.length > 0 && (
        <ul class="rows">
          {invites.items.map((invite) => (
            <InviteRow visit={visit} invite={invite} />
          ))}
        </ul>
      )}
      <More path="/contacts" name="invites" next={invites.next}>
        Older invites
      </More>
    </>,
  );
}

function ContactRow({ visit, contact, mayShare }: { visit: UserVisit; contact: Contact; mayShare: boolean }) {
  const { address, email } = contact;
  const name = plain(contact.name.trim() || address);
  const actions = (
    <>
      {mayShare && (
        <a class="button" href={href('/shares/new', { with: address })}>
          Share<span class="unseen"> with {name}</span>
        </a>
      )}
      <Confirm
        visit={visit}
        action="/contacts/remove"
        hidden={{ address }}
        label="Remove"
        about={name}
        warning="It takes a new invite to undo this. Existing shares stay."
      >
        Yes, remove
      </Confirm>
    </>
  );
  return (
    <Row icon="person" actions={actions}>
      <strong>
        <Name>{name}</Name>
      </strong>
      <p>
        <Name>{address}</Name>
      </p>
      {email && (
        <p>
          E-mail: <Name>{email}</Name>
        </p>
      )}
    </Row>
  );
}

function InviteRow({ visit, invite }: { visit: UserVisit; invite: InviteView }) {
  const { id, state, email, acceptedBy } = invite;
  const label = email ? `Invite for ${email}` : `Invite of ${day(invite.createdAt)}`;
  const withdrawal = state === 'open' && (
    <Action visit={visit} action={`/invites/${id}/withdraw`} about={label}>
      Withdraw
    </Action>
  );
  return (
    <Row icon="mail" actions={withdrawal}>
      <strong>
        <Name>{label}</Name>
      </strong>
      <Badge tone={state === 'accepted' ? 'good' : 'calm'}>{capital(state)}</Badge>
      {state === 'open' && <p>Until {day(invite.expiresAt)}</p>}
      {state === 'open' && invite.mailError && (
        <p class="reason">The mail could not be delivered. Check the address, and invite them again.</p>
      )}
      {acceptedBy && (
        <p>
          By <Name>{acceptedBy}</Name>
        </p>
      )}
    </Row>
  );
}

/** Only the token's hash is kept, so this answer is the one place that can show the link. */
export function makeInvite(visit: UserVisit): Promise<Response> {
  const make = async () => {
    const email = read('Their e-mail', mailboxField.optional(), typed(visit, 'email') || undefined);
    const { link, inviteString, expiresAt } = await createInvite(visit.deps, { user: visit.login.user, email });
    return page(
      visit,
      { title: 'Your invite', section: '/contacts', narrow: true },
      <>
        <Back to="/contacts">Contacts</Back>
        {email && (
          <Note tone="good">
            The invite is on its way to <Name>{email}</Name>.
          </Note>
        )}
        <div class="card">
          <h1>Your invite</h1>
          <p>
            {email ? 'You can also pass it on yourself.' : 'Send this link to your colleague.'} It works for one person,
            until {day(expiresAt)}, and is shown only now.
          </p>
          <Copy label="Link">{link}</Copy>
          <Copy label="Or, to paste into their own cloud">{inviteString}</Copy>
        </div>
      </>,
    );
  };
  return orAgain(visit, make, (fault) => contactsPage(visit, fault));
}

export async function withdraw(visit: UserVisit): Promise<Response> {
  await withdrawInvite(visit.deps, visit.c.req.param('id') ?? '', visit.login.user);
  return done(visit, '/contacts', 'withdrawn');
}

export async function dropContact(visit: UserVisit): Promise<Response> {
  await removeContact(visit.deps, visit.login.user, read('Contact', addressField, visit.form.get('address')));
  return done(visit, '/contacts', 'disconnected');
}
