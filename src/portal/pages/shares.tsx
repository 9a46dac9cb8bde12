import { hasPermission, Problem, permissionsFor } from '../../ocm/index.js';
import { listRequests } from '../../share-requests/index.js';
import { changeShare, listShares, revokeShare, type Share } from '../../shares/index.js';
import { Confirm, Form } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Badge, drawingOf, Empty, Facts, More, Name, Note, Row, type Tone } from '../look/parts.js';
import { day, rightsOf, sentence, termsOf, waysOf } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { pageAsked, readLastDay, readRights, typed } from './input.js';
import { hasEnded, ownShare, selfServicePairings } from './own.js';
import { LastDay, Rights, rightsFor } from './terms.js';

const STATES: Record<Share['state'], [Tone, string]> = {
  pending: ['warn', 'Not delivered yet'],
  sent: ['calm', 'Delivered'],
  accepted: ['good', 'Accepted'],
  declined: ['calm', 'Declined'],
  revoked: ['calm', 'Revoked'],
  expired: ['calm', 'Expired'],
  failed: ['bad', 'Failed'],
};

function State({ share }: { share: Share }) {
  const [tone, text] = STATES[share.state];
  return <Badge tone={tone}>{text}</Badge>;
}

export async function shareList(visit: UserVisit): Promise<Response> {
  const { deps, login } = visit;
  const { items: shares, next } = await listShares(deps, { owner: login.user, ...pageAsked(visit) });
  const pending = await listRequests(deps.db, { user: login.user, state: 'pending', ...pageAsked(visit, 'requests') });
  const requests = pending.items.filter(({ direction }) => direction === 'incoming');
  const mayStart = (await selfServicePairings(visit)).length > 0;
  return page(
    visit,
    { title: 'Shared by me', section: '/shares' },
    <>
      <div class="title">
        <h1>Shared by me</h1>
        {mayStart && (
          <a class="button primary" href="/shares/new">
            New share
          </a>
        )}
      </div>
      {(requests.length > 0 || pending.next) && (
        <>
          <h2>Requests</h2>
          <ul class="rows">
            {requests.map(({ id, name, party, kind, shareWith }) => (
              <Row icon="person">
                <a href={`/requests/${id}`}>
                  <Name>{name}</Name>
                </a>
                <Badge tone="warn">Needs your answer</Badge>
                <p>
                  <Name>{party}</Name> asks{' '}
                  {kind === 'reshare' ? (
                    <>
                      you to share it with <Name>{shareWith}</Name>
                    </>
                  ) : (
                    'for it'
                  )}
                </p>
              </Row>
            ))}
          </ul>
          <More path="/shares" name="requests" next={pending.next}>
            Older requests
          </More>
          <h2>Shares</h2>
        </>
      )}
      {shares.length > 0 ? (
        <ul class="rows">
          {shares.map((share) => (
            <ShareRow share={share} />
          ))}
        </ul>
      ) : (
        <Empty title="You have not shared anything">
          {mayStart
            ? 'Choose “New share” to give a colleague at another institution a file or folder.'
            : "Start a share in your institution's storage service. You can then follow, change and revoke it here."}
        </Empty>
      )}
      <More path="/shares" next={next}>
        Older shares
      </More>
    </>,
  );
}

function ShareRow({ share }: { share: Share }) {
  return (
    <Row icon={drawingOf(share)}>
      <a href={`/shares/${share.providerId}`}>
        <Name>{share.name}</Name>
      </a>
      <State share={share} />
      <p>
        With <Name>{share.shareWith}</Name>
      </p>
      <p>{termsOf(share)}</p>
      {share.lastError && <p class="reason">{sentence(share.lastError.replace(/ \(request \S+\)$/, ''))}</p>}
    </Row>
  );
}

export async function sharePage(visit: UserVisit): Promise<Response> {
  return details(visit, await ownShare(visit));
}

async function details(visit: UserVisit, share: Share, fault?: Fault): Promise<Response> {
  const open = (await selfServicePairings(visit)).map(({ name }) => name);
  const mayWiden = share.pairings.every((name) => open.includes(name));
  const rights = rightsFor(share.permissions.includes('view') ? ['webapp'] : share.protocols, share.permissions);
  const { name, lastError, leftOut, protocols } = share;
  const path = `/shares/${share.providerId}`;
  return page(
    visit,
    { title: name, section: '/shares', fault },
    <>
      <Back to="/shares">Shared by me</Back>
      <h1>
        <Name>{name}</Name>
      </h1>
      {lastError && (
        <Note tone={share.state === 'failed' ? 'bad' : 'warn'}>
          <strong>{share.state === 'failed' ? 'This share failed.' : 'Something is held up.'}</strong>{' '}
          {sentence(lastError)}
        </Note>
      )}
      <div class="card">
        <Facts
          of={{
            [share.shareType === 'group' ? 'With the group' : 'With']: <Name>{share.shareWith}</Name>,
            Path: <Name>{share.resource}</Name>,
            Rights: rightsOf(share.permissions),
            Until: !share.endedAt && share.expiresAt && day(share.expiresAt),
            Ended: share.endedAt && day(share.endedAt),
            'Opens as': waysOf(protocols),
            'Not received by their server': waysOf(leftOut),
            'Second factor': share.requireMfa && 'Demanded',
            State: <State share={share} />,
          }}
        />
      </div>
      {hasEnded(share) ? (
        <p>This share has ended. To give access again, make a new one.</p>
      ) : (
        <>
          <Form visit={visit} action={path} class="card">
            <h2>Change</h2>
            {!mayWiden && <p>Your institution made this share. You can take rights away, or end it sooner.</p>}
            <Rights
              visit={visit}
              offered={rights.filter((name) => mayWiden || hasPermission(share.permissions, name))}
              given={share.permissions}
            />
            <LastDay visit={visit} given={share.expiresAt} />
            <button type="submit" class="primary">
              Save changes
            </button>
          </Form>
          <Confirm
            visit={visit}
            action={`${path}/revoke`}
            label="Revoke this share"
            warning="The recipient loses access for good. Your files stay as they are."
          >
            Yes, revoke it
          </Confirm>
        </>
      )}
    </>,
  );
}

export async function saveShare(visit: UserVisit): Promise<Response> {
  const share = await ownShare(visit);
  const save = async () => {
    const permissions = readRights(visit);
    if (share.protocols.some((protocol) => permissionsFor(protocol, permissions).length === 0)) {
      throw new Problem('invalid_request', 'Rights: viewing alone suits only a share that is just a web app');
    }
    // The form shows only the day, so the same day keeps the exact time.
    const isSameDay = typed(visit, 'expires') === share.expiresAt?.slice(0, 10);
    const change = { permissions, expiresAt: isSameDay ? undefined : readLastDay(visit) };
    await changeShare(visit.deps, share.providerId, change, { byOwner: true });
    return done(visit, `/shares/${share.providerId}`, 'changed');
  };
  return orAgain(visit, save, (fault) => details(visit, share, fault));
}

export async function revoke(visit: UserVisit): Promise<Response> {
  await revokeShare(visit.deps, (await ownShare(visit)).providerId);
  return done(visit, '/shares', 'revoked');
}
