import { accessShare } from '../../received/index.js';
import { leavingPolicy } from '../headers.js';
import { Hidden } from '../look/forms.js';
import { page } from '../look/layout.js';
import { Back, Name } from '../look/parts.js';
import type { UserVisit } from '../visit.js';
import { needsStepUp, ownReceived } from './own.js';

/** The draft's form post. The app sends the browser back here when its token has ended, and it gets a new one. */
export async function openApp(visit: UserVisit): Promise<Response> {
  const { c, deps, login } = visit;
  const share = await ownReceived(visit);
  const { id, name, state, apps } = share;
  // The share's own page says what stands in the way.
  if (state !== 'accepted' || needsStepUp(visit, share)) return c.redirect(`/received/${id}`, 303);
  const { url, form = {} } = await accessShare(deps, id, { protocol: 'webapp', renew: false, mfa: login.mfa });
  c.header('Content-Security-Policy', leavingPolicy(deps.site));
  return page(
    visit,
    { title: `Open ${name}`, section: '/received', narrow: true },
    <>
      <Back to={`/received/${id}`}>Back to the share</Back>
      <form method="post" action={url} class="card">
        <h1>
          Open <Name>{name}</Name>
        </h1>
        <p>
          This takes you to <Name>{apps?.[0]?.name ?? 'a web app'}</Name> at <strong>{new URL(url).host}</strong>. When
          your time there runs out, it sends you back to this page, and you can continue.
        </p>
        <Hidden fields={form} />
        <button type="submit" class="primary">
          Continue to the app
        </button>
      </form>
    </>,
  );
}
