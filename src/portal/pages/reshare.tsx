import { Problem, pastedAddressField } from '../../ocm/index.js';
import type { Received } from '../../received/index.js';
import { requestReshare, reshareInput } from '../../share-requests/index.js';
import { Field, Form } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Back, Name } from '../look/parts.js';
import type { UserVisit } from '../visit.js';
import { orAgain } from './failure.js';
import { read, readRights, typed } from './input.js';
import { needsStepUp, ownReceived } from './own.js';
import { Rights, recipientField } from './terms.js';

async function reshareable(visit: UserVisit): Promise<Received> {
  const share = await ownReceived(visit);
  if (share.state === 'accepted' && share.permissions.includes('share')) return share;
  throw new Problem('forbidden', 'only an accepted share with the right to share can be passed on');
}

/** Or a password alone would get the files, by having them shared with another account. The share's page asks for it. */
function stepUpFirst(visit: UserVisit, share: Received): Response | undefined {
  return needsStepUp(visit, share) ? visit.c.redirect(`/received/${share.id}`, 303) : undefined;
}

export async function resharePage(visit: UserVisit): Promise<Response> {
  const share = await reshareable(visit);
  return stepUpFirst(visit, share) ?? reshareForm(visit, share);
}

export async function askReshare(visit: UserVisit): Promise<Response> {
  const share = await reshareable(visit);
  const ask = async () => {
    await requestReshare(visit.deps, share.id, {
      shareWith: read('Share with', pastedAddressField, visit.form.get('with') ?? ''),
      permissions: readRights(visit),
      mfa: visit.login.mfa,
      message: read('Message', reshareInput.shape.message, typed(visit, 'message') || undefined),
    });
    return done(visit, `/received/${share.id}`, 'asked');
  };
  return stepUpFirst(visit, share) ?? orAgain(visit, ask, (fault) => reshareForm(visit, share, fault));
}

async function reshareForm(visit: UserVisit, { id, name, permissions }: Received, fault?: Fault): Promise<Response> {
  return page(
    visit,
    { title: 'Ask to share further', section: '/received', narrow: true, fault },
    <>
      <Back to={`/received/${id}`}>Back to the share</Back>
      <Form visit={visit} action={`/received/${id}/reshare`} class="card">
        <h1>
          Ask to share <Name>{name}</Name>
        </h1>
        <p>Its owner decides, and their server makes the new share.</p>
        {await recipientField(visit)}
        <Rights visit={visit} offered={permissions} given={['read']} />
        <Field name="message" label="Message to the owner (optional)" lines={3} value={typed(visit, 'message')} />
        <button type="submit" class="primary">
          Send the request
        </button>
      </Form>
    </>,
  );
}
