import { z } from 'zod';
import { Problem } from '../../ocm/index.js';
import type { PairingRow } from '../../pairings/index.js';
import { type approvalInput, approveRequest, declineRequest, type ShareRequest } from '../../share-requests/index.js';
import { Action, Choice, Choices, Form } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Facts, Name, Note } from '../look/parts.js';
import { day, rightsOf } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { read, readLastDay, readPath, readRights, typed } from './input.js';
import { ownRequest, requireAmong, selfServicePairings } from './own.js';
import { Kind, LastDay, Path, Rights, rightsFor } from './terms.js';

const KINDS = ['folder', 'file'];

/** A collection is shared over WebDAV. Any other pairing would hand the share on to one that is not self-service. */
async function storagesOf(visit: UserVisit): Promise<PairingRow[]> {
  return (await selfServicePairings(visit)).filter(({ protocols }) => protocols.webdav);
}

export async function requestPage(visit: UserVisit): Promise<Response> {
  return details(visit, await ownRequest(visit));
}

export async function approve(visit: UserVisit): Promise<Response> {
  const request = await ownRequest(visit);
  const agree = async () => {
    const terms = request.kind === 'collection' ? await readCollection(visit) : {};
    const { providerId } = await approveRequest(
      visit.deps,
      request.id,
      { ...terms, permissions: readRights(visit) },
      { byOwner: true },
    );
    return done(visit, providerId ? `/shares/${providerId}` : '/shares', 'shared');
  };
  return orAgain(visit, agree, async (fault) => details(visit, await ownRequest(visit), fault));
}

async function readCollection(visit: UserVisit): Promise<z.output<typeof approvalInput>> {
  const pairing = requireAmong(await storagesOf(visit), typed(visit, 'pairing'));
  const resourceType = read('Kind', z.enum(KINDS, 'choose one'), visit.form.get('type'));
  if (!pairing.resource_types.includes(resourceType)) {
    throw new Problem('invalid_request', `Kind: the storage "${pairing.name}" shares no ${resourceType}`);
  }
  return { pairing: pairing.name, resourceType, resource: readPath(visit), expiresAt: readLastDay(visit) };
}

export async function refuse(visit: UserVisit): Promise<Response> {
  await declineRequest(visit.deps, (await ownRequest(visit)).id);
  return done(visit, '/shares', 'refused');
}

async function details(visit: UserVisit, request: ShareRequest, fault?: Fault): Promise<Response> {
  const { id, name, party, shareWith, message, permissions, state, providerId } = request;
  return page(
    visit,
    { title: `Request for ${name}`, section: '/shares', narrow: true, fault },
    <>
      <Back to="/shares">Shared by me</Back>
      <h1>
        Request for <Name>{name}</Name>
      </h1>
      <div class="card">
        <Facts
          of={{
            'Asked by': <Name>{party}</Name>,
            [request.shareType === 'group' ? 'To share with the group' : 'To share with']: <Name>{shareWith}</Name>,
            'Rights asked for': permissions.length > 0 && rightsOf(permissions),
            On: day(request.createdAt),
            Message: message && <Name>{message}</Name>,
          }}
        />
      </div>
      {state === 'pending' ? (
        <>
          {await approval(visit, request)}
          <Action visit={visit} action={`/requests/${id}/decline`}>
            Decline the request
          </Action>
        </>
      ) : (
        <p>
          This request has been {state}. {providerId && <a href={`/shares/${providerId}`}>See the share</a>}
        </p>
      )}
    </>,
  );
}

async function approval(visit: UserVisit, { id, kind, permissions }: ShareRequest) {
  const { form } = visit;
  const storages = kind === 'collection' ? await storagesOf(visit) : undefined;
  if (storages?.length === 0) {
    return (
      <Note tone="calm">
        You cannot start a share on these pages. To agree, ask your help desk to approve this request.
      </Note>
    );
  }
  const asked = permissions.length > 0 ? permissions : (['read'] as const);
  return (
    <Form visit={visit} action={`/requests/${id}/approve`} class="card">
      <h2>Agree</h2>
      {storages && (
        <>
          <Choices legend="Storage">
            {storages.map(({ name }) => (
              <Choice name="pairing" value={name} checked={name === (form.get('pairing') ?? storages[0]?.name)}>
                {name}
              </Choice>
            ))}
          </Choices>
          <Path visit={visit} />
          <Kind visit={visit} types={KINDS} />
          <LastDay visit={visit} />
        </>
      )}
      <Rights visit={visit} offered={storages ? rightsFor(['webdav'], asked) : asked} given={asked} />
      <button type="submit" class="primary">
        Approve and share
      </button>
    </Form>
  );
}
