import type { Child } from 'hono/jsx';
import { Problem } from '../../ocm/index.js';
import { accessShare, answerShare, type Received } from '../../received/index.js';
import { Confirm } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Copy, Facts, Name, Note } from '../look/parts.js';
import { day, href, rightsOf, sentence, size } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { faultOf } from './failure.js';
import { folderOf } from './folder.js';
import { hasEnded, needsStepUp, ownReceived } from './own.js';
import { Answers, Marks, Sender } from './received-list.js';

export async function acceptReceived(visit: UserVisit): Promise<Response> {
  const { id } = await ownReceived(visit);
  await answerShare(visit.deps, id, 'accepted');
  return done(visit, `/received/${id}`, 'accepted');
}

export async function declineReceived(visit: UserVisit): Promise<Response> {
  await answerShare(visit.deps, (await ownReceived(visit)).id, 'declined');
  return done(visit, '/received', 'declined');
}

export async function receivedPage(visit: UserVisit): Promise<Response> {
  const share = await ownReceived(visit);
  const { id, name, state, owner, group, description, collectionId, lastError } = share;
  const { content, status } = state === 'accepted' ? await waysIn(visit, share) : {};
  return page(
    visit,
    { title: name, section: '/received', fault: status && { status, text: '' } },
    <>
      <Back to="/received">Shared with me</Back>
      <h1>
        <Name>{name}</Name>
      </h1>
      {!share.verified && (
        <Note tone="warn">
          <strong>Unverified sender.</strong> No signature proves that this came from their server. If you did not
          expect it, ask them before you open it.
        </Note>
      )}
      {share.reportedEndedAt ? (
        <Note tone="warn">
          The sender's server said on {day(share.reportedEndedAt)} that this share has ended, and it no longer opens. If
          that is right, you can leave it.
        </Note>
      ) : (
        lastError && <Note tone="warn">Your answer has not reached the sender yet. {sentence(lastError)}</Note>
      )}
      <div class="card">
        {description && (
          <p>
            <Name>{description}</Name>
          </p>
        )}
        <Facts
          of={{
            From: <Sender share={share} />,
            Owner: owner !== share.sender && <Name>{owner}</Name>,
            'Through the group': group && <Name>{group}</Name>,
            Rights: rightsOf(share.permissions),
            Until: share.expiresAt && day(share.expiresAt),
            Size: typeof share.size === 'number' && size(share.size),
            Collection: collectionId && <Name>{collectionId}</Name>,
            Encryption: share.encryption && 'Encrypted by the sender',
            State: <Marks share={{ ...share, verified: true, available: true }} withState />,
          }}
        />
      </div>
      {state === 'pending' && (
        <div class="actions">
          <Answers visit={visit} share={share} />
        </div>
      )}
      {hasEnded(share) && <p>This share has ended. If you still need it, ask the sender to share it again.</p>}
      {content}
      {state === 'accepted' && share.permissions.includes('share') && (
        <p class="more">
          <a href={`/received/${id}/reshare`}>Ask to share this with someone else</a>
        </p>
      )}
      {state === 'accepted' && (
        <Confirm
          visit={visit}
          action={`/received/${id}/decline`}
          label="Leave this share"
          warning="You lose access for good. The files stay with their owner."
        >
          Yes, leave it
        </Confirm>
      )}
    </>,
  );
}

/** Each way fails by itself, so that the others, and leaving the share, still work. */
async function waysIn(visit: UserVisit, share: Received): Promise<{ content?: Child; status?: Fault['status'] }> {
  const { id, protocols, apps } = share;
  if (needsStepUp(visit, share)) return { content: <StepUp visit={visit} /> };
  let status: Fault['status'] | undefined;
  const explain = (error: unknown) => {
    if (!(error instanceof Problem)) throw error;
    const fault = faultOf(visit, error);
    // A proxy may put its own page in place of a 5xx, and the rest of this one still works.
    if (error.final) status = fault.status;
    return (
      <Note tone="bad">
        {fault.text} <a href={`/received/${id}`}>Try again from the top</a>
      </Note>
    );
  };
  const files = protocols.includes('webdav') && (await folderOf(visit, share).catch(explain));
  const ssh = protocols.includes('ssh') && (await sshAddress(visit, share).catch(explain));
  const content = (
    <>
      {protocols.includes('webapp') && (
        <div class="actions">
          <a class="button primary" href={`/received/${id}/open`}>
            Open in <Name>{apps?.[0]?.name ?? 'the web app'}</Name>
          </a>
        </div>
      )}
      {files && <h2>Files</h2>}
      {files}
      {ssh && <h2>SSH</h2>}
      {ssh}
    </>
  );
  return { content, status };
}

async function sshAddress({ deps, login }: UserVisit, { id }: Received) {
  const { url } = await accessShare(deps, id, { protocol: 'ssh', renew: false, mfa: login.mfa });
  // An sftp:// URL cannot have the empty port of the scp form, `host:/path`.
  const address = url.replace(/^\w+:\/\//, '').replace(/^([^/]*):\//, '$1/');
  return (
    <div class="card">
      <Copy label="Address">{address}</Copy>
      <Copy label="Command">{`sftp ${address.includes('[') ? `'sftp://${address}'` : `sftp://${address}`}`}</Copy>
      <p class="hint">
        It opens with the <a href="/account">SSH keys</a> that you had when the share arrived.
      </p>
    </div>
  );
}

function StepUp({ visit: { c, deps } }: { visit: UserVisit }) {
  const { pathname } = new URL(c.req.url);
  const next = href(pathname, { path: c.req.query('path') });
  return (
    <div class="card">
      <h2>Confirm that it is you</h2>
      <p>The sender demands a second factor for this share, such as a code or a security key.</p>
      {deps.trust.enforcesMfa ? (
        <a class="button primary" href={href('/login/start', { 'step-up': '1', next })}>
          Sign in with a second factor
        </a>
      ) : (
        <p>This server can no longer check one. Ask your help desk.</p>
      )}
    </div>
  );
}
