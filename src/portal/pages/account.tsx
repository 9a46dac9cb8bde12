import { hash } from 'node:crypto';
import { z } from 'zod';
import { record } from '../../audit/index.js';
import { looksLikePrivateKey, parseSshKey, sshKeyField } from '../../ocm/index.js';
import { getUser, MAX_SSH_KEYS } from '../../users/index.js';
import { Action, Field, Form, VERBATIM } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Copy, Empty, Facts, Name, Row } from '../look/parts.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { read, typed } from './input.js';

/** As `ssh-keygen -l` prints it. */
function fingerprintOf(key: string): string {
  const data = key.split(' ')[1] ?? '';
  return `SHA256:${hash('sha256', Buffer.from(data, 'base64'), 'base64').replace(/=+$/, '')}`;
}

export async function accountPage(visit: UserVisit, fault?: Fault): Promise<Response> {
  const { displayName, email, address, sshKeys } = await getUser(visit.deps, visit.login.user);
  // A private key that was pasted by mistake is not sent out again.
  const again = looksLikePrivateKey(typed(visit, 'key')) ? '' : typed(visit, 'key');
  return page(
    visit,
    { title: 'Account', section: '/account', fault },
    <>
      <h1>Account</h1>
      <div class="card">
        <Copy label="Your OCM address. Colleagues at other institutions share with this.">{address}</Copy>
        <Facts
          of={{
            Name: <Name>{displayName}</Name>,
            'E-mail': email && <Name>{email}</Name>,
            'Second factor':
              visit.deps.trust.enforcesMfa && (visit.login.mfa ? 'Given at this sign-in' : 'Not given at this sign-in'),
          }}
        />
      </div>
      <h2>SSH keys</h2>
      {sshKeys.length > 0 ? (
        <ul class="rows">
          {sshKeys.map((key) => (
            <KeyRow visit={visit} text={key} />
          ))}
        </ul>
      ) : (
        <Empty title="No SSH keys">
          Add one below before someone shares with you over SSH. Other shares need none.
        </Empty>
      )}
      <Form visit={visit} action="/account/keys" class="card">
        <Field
          name="key"
          label="Add a public key"
          hint="The one line in a file such as id_ed25519.pub. A sender gets your keys when their share arrives, so a change counts for later shares."
          lines={3}
          value={again}
          required
          {...VERBATIM}
        />
        <button type="submit" class="primary">
          Add the key
        </button>
      </Form>
    </>,
  );
}

function KeyRow({ visit, text }: { visit: UserVisit; text: string }) {
  const [type = '', , ...comment] = text.split(' ');
  const fingerprint = fingerprintOf(text);
  const removal = (
    <Action visit={visit} action="/account/keys/remove" hidden={{ fingerprint }} about={fingerprint}>
      Remove
    </Action>
  );
  return (
    <Row icon="key" actions={removal}>
      <strong>
        <Name>{comment.join(' ') || type}</Name>
      </strong>
      <p>
        <code>{fingerprint}</code>
      </p>
      {!parseSshKey(text) && <p>This key is cut short or damaged, and is not used. Remove it and add it again.</p>}
    </Row>
  );
}

/** Under a lock, so that two tabs lose neither's change. */
function changeKeys({ deps, login: { user } }: UserVisit, change: (keys: string[]) => string[]): Promise<void> {
  return deps.outbox.commit(async (tx) => {
    const own = tx.selectFrom('users').select('ssh_keys').where('id', '=', user);
    const { ssh_keys: before } = await own.forNoKeyUpdate().executeTakeFirstOrThrow();
    // Only the count is checked, so that a damaged key from an earlier release does not block every change.
    const ssh_keys = read('SSH keys', z.array(z.string()).max(MAX_SSH_KEYS), change(before));
    await tx.updateTable('users').set({ ssh_keys }).where('id', '=', user).execute();
    const detail = { sshKeys: ssh_keys.map(fingerprintOf) };
    await record(tx, deps, { action: 'user.saved', subject: user, user, detail });
  });
}

export function addKey(visit: UserVisit): Promise<Response> {
  const add = async () => {
    const key = read('Public key', sshKeyField, typed(visit, 'key'));
    await changeKeys(visit, (keys) => [...keys.filter((kept) => fingerprintOf(kept) !== fingerprintOf(key)), key]);
    return done(visit, '/account', 'key-added');
  };
  return orAgain(visit, add, (fault) => accountPage(visit, fault));
}

export async function removeKey(visit: UserVisit): Promise<Response> {
  await changeKeys(visit, (keys) => keys.filter((kept) => fingerprintOf(kept) !== typed(visit, 'fingerprint')));
  return done(visit, '/account', 'key-removed');
}
