import { listReceived, type Received } from '../../received/index.js';
import { getUser } from '../../users/index.js';
import { Action } from '../look/forms.js';
import { page } from '../look/layout.js';
import { Back, Badge, drawingOf, Empty, More, Name, Row, type Tone } from '../look/parts.js';
import { plain, termsOf } from '../look/words.js';
import type { UserVisit, Visit } from '../visit.js';
import { pageAsked } from './input.js';
import { hasEnded } from './own.js';
import { signInPage } from './sign-in.js';

const FRAME = { title: 'Shared with me', section: '/received' } as const;

const STATES: Record<Received['state'], [Tone, string]> = {
  pending: ['calm', 'Waiting for you'],
  accepted: ['good', 'Accepted'],
  declined: ['calm', 'Declined'],
  unshared: ['calm', 'Withdrawn by the sender'],
  expired: ['calm', 'Expired'],
};

export function home(visit: Visit): Response | Promise<Response> {
  const { login } = visit;
  return login ? receivedList({ ...visit, login }) : signInPage(visit);
}

export async function receivedList(visit: UserVisit): Promise<Response> {
  const { c, deps, login } = visit;
  if (c.req.query('show') === 'all') return history(visit);
  const { user } = login;
  const pending = await listReceived(deps, { user, state: 'pending', ...pageAsked(visit, 'waiting') });
  const accepted = await listReceived(deps, { user, state: 'accepted', ...pageAsked(visit) });
  const { address } = await getUser(deps, user);
  return page(
    visit,
    FRAME,
    <>
      <h1>Shared with me</h1>
      {pending.items.length > 0 && (
        <>
          <h2>Waiting for your answer</h2>
          <Shares visit={visit} shares={pending.items} />
          <More path="/received" name="waiting" next={pending.next}>
            More that are waiting
          </More>
        </>
      )}
      {accepted.items.length > 0 && (
        <>
          <h2>Accepted</h2>
          <Shares visit={visit} shares={accepted.items} />
          <More path="/received" next={accepted.next}>
            Older accepted shares
          </More>
        </>
      )}
      {pending.items.length + accepted.items.length === 0 && (
        <Empty title="Nothing is shared with you">
          Give a colleague your OCM address, <code>{plain(address)}</code>, or{' '}
          <a href="/contacts">send them an invite</a>. What they share will show here.
        </Empty>
      )}
      <p class="more">
        <a href="/received?show=all">History, with ended shares</a>
      </p>
    </>,
  );
}

async function history(visit: UserVisit): Promise<Response> {
  const { items: shares, next } = await listReceived(visit.deps, { user: visit.login.user, ...pageAsked(visit) });
  return page(
    visit,
    { ...FRAME, title: 'History' },
    <>
      <Back to="/received">Shared with me</Back>
      <h1>History</h1>
      {shares.length > 0 ? (
        <Shares visit={visit} shares={shares} withState />
      ) : (
        <Empty title="No shares yet">
          To get started, <a href="/contacts">send a colleague an invite</a>.
        </Empty>
      )}
      <More path="/received" keep={{ show: 'all' }} next={next}>
        Older shares
      </More>
    </>,
  );
}

function Shares({ visit, shares, withState }: { visit: Visit; shares: readonly Received[]; withState?: boolean }) {
  return (
    <ul class="rows">
      {shares.map((share) => (
        <Row icon={drawingOf(share)} actions={share.state === 'pending' && <Answers visit={visit} share={share} />}>
          <a href={`/received/${share.id}`}>
            <Name>{share.name}</Name>
          </a>
          <Marks share={share} withState={withState} />
          <p>
            From <Sender share={share} />
          </p>
          <p>{termsOf(share)}</p>
        </Row>
      ))}
    </ul>
  );
}

/** A name is whatever the sender says, so the address always stands beside it. */
export function Sender({ share: { senderName, sender } }: { share: Received }) {
  return senderName?.trim() ? (
    <>
      <Name>{senderName}</Name> (<Name>{sender}</Name>)
    </>
  ) : (
    <Name>{sender}</Name>
  );
}

export function Marks({ share, withState }: { share: Received; withState?: boolean }) {
  const [tone, state] = STATES[share.state];
  return (
    <>
      {withState && <Badge tone={tone}>{state}</Badge>}
      {!share.verified && <Badge tone="warn">Unverified sender</Badge>}
      {share.requireMfa && <Badge tone="calm">Needs a second factor</Badge>}
      {!share.available && !hasEnded(share) && (
        <Badge tone="warn">
          {share.reportedEndedAt ? 'The sender says it has ended' : 'Unreachable at the last try'}
        </Badge>
      )}
    </>
  );
}

export function Answers({ visit, share: { id, name } }: { visit: Visit; share: Received }) {
  return (
    <>
      <Action visit={visit} action={`/received/${id}/accept`} about={plain(name)} look="primary">
        Accept
      </Action>
      <Action visit={visit} action={`/received/${id}/decline`} about={plain(name)}>
        Decline
      </Action>
    </>
  );
}
