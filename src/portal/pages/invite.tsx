import { acceptInvite } from '../../invites/index.js';
import { INVITE_DIALOG_PATH, type Invite, idText, Problem, parseInvite, parseServer } from '../../ocm/index.js';
import { getUser } from '../../users/index.js';
import { Action, Field, Form, VERBATIM } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Facts, Name } from '../look/parts.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { typed } from './input.js';

const FRAME = { title: 'Accept an invite', section: '/contacts', narrow: true } as const;

function readInvite(given?: string, domain = ''): Invite {
  const [token, server] = [idText().safeParse(given).data, parseServer(domain)];
  if (token && server) return { token, server };
  throw new Problem('invalid_request', 'this invite link is not complete; paste the invite itself instead');
}

/** Looking changes nothing and tells the inviting server nothing. */
export function invitePage(visit: UserVisit): Promise<Response> | Response {
  const { token, providerDomain } = visit.c.req.query();
  if (token === undefined && providerDomain === undefined) return pasteForm(visit);
  return orAgain(
    visit,
    () => confirmation(visit, readInvite(token, providerDomain)),
    (fault) => pasteForm(visit, fault),
  );
}

/** A pasted invite hides its server, so it too is shown before it is accepted. */
export function takeInvite(visit: UserVisit): Promise<Response> {
  const { deps, form, login } = visit;
  const look = () => {
    const invite = parseInvite(typed(visit, 'invite'));
    if (!invite) throw new Problem('invalid_request', 'that is no invite; paste the whole invite, or its link');
    return confirmation(visit, invite);
  };
  if (form.has('invite')) return orAgain(visit, look, (fault) => pasteForm(visit, fault));
  const invite = readInvite(form.get('token'), form.get('providerDomain'));
  const accept = async () => {
    await acceptInvite(deps, { user: login.user, invite });
    return done(visit, '/contacts', 'connected');
  };
  return orAgain(visit, accept, (fault) => confirmation(visit, invite, fault));
}

function pasteForm(visit: UserVisit, fault?: Fault): Response {
  return page(
    visit,
    { ...FRAME, fault },
    <>
      <Back to="/contacts">Contacts</Back>
      <Form visit={visit} action={INVITE_DIALOG_PATH} class="card">
        <h1>Accept an invite</h1>
        <Field
          name="invite"
          label="Invite"
          hint="Paste the invite that you were sent, or its link."
          lines={4}
          value={typed(visit, 'invite')}
          required
          {...VERBATIM}
        />
        <button type="submit" class="primary">
          Continue
        </button>
      </Form>
    </>,
  );
}

async function confirmation(visit: UserVisit, { token, server }: Invite, fault?: Fault): Promise<Response> {
  const { displayName, address, email } = await getUser(visit.deps, visit.login.user);
  return page(
    visit,
    { ...FRAME, fault },
    <div class="card">
      <h1>Accept this invite?</h1>
      <p>
        Someone at <strong>{server}</strong> invites you to become a contact. Accept only if you expect an invite from
        there. That server then learns this about you:
      </p>
      <Facts
        of={{
          Name: <Name>{displayName}</Name>,
          'OCM address': <Name>{address}</Name>,
          'E-mail': email && <Name>{email}</Name>,
        }}
      />
      <div class="actions">
        <Action visit={visit} action={INVITE_DIALOG_PATH} hidden={{ token, providerDomain: server }} look="primary">
          Accept invite
        </Action>
        <a class="button" href="/contacts">
          Not now
        </a>
      </div>
    </div>,
  );
}
