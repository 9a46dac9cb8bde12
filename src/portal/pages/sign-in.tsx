import { z } from 'zod';
import { admitPerson, endLogin, holderOfLink, type Provider, redeemLink } from '../../logins/index.js';
import { epochSeconds, INVITE_DIALOG_PATH, Problem } from '../../ocm/index.js';
import { attemptCookies, dropCookie, readCookie, writeCookie } from '../cookies.js';
import { formToken } from '../forgery.js';
import { Action } from '../look/forms.js';
import { done, type Fault, page } from '../look/layout.js';
import { Name } from '../look/parts.js';
import { href } from '../look/words.js';
import type { UserVisit, Visit } from '../visit.js';
import { faultOf, orAgain } from './failure.js';

const ATTEMPT_SECONDS = 15 * 60;
/** Tabs that may be signing in at once. Each has a cookie, and all must fit in one request. */
const MAX_ATTEMPTS = 3;
const MAX_NEXT_LENGTH = 2048;

/** Kept in the browser, encrypted: any replica can finish it, and a stranger adds no row to the database. */
const keptAttempt = z.object({
  attempt: z.object({ state: z.string(), nonce: z.string(), verifier: z.string() }),
  next: z.string(),
  stepUp: z.boolean(),
  until: z.int(),
});

const cookieOf = (state: string) => `attempt-${state.replace(/[^0-9a-f]/g, '').slice(0, 8)}` as const;

/** Where to go after signing in: a page of ours, whatever the link says. */
function nextOf({ c, deps }: Visit): string {
  const asked = c.req.query('next') ?? '';
  const url = asked.startsWith('/') ? URL.parse(asked, deps.site.origin) : null;
  const path = url?.origin === deps.site.origin ? url.pathname + url.search : '/';
  return /^\/(\/|login|logout)/.test(path) || JSON.stringify(path).length > MAX_NEXT_LENGTH ? '/' : path;
}

function requireProvider({ provider }: Visit): Provider {
  if (!provider) throw new Problem('not_found', 'this server has no sign-in provider; ask its operator for a link');
  return provider;
}

/** For a page that needs a login, where there is none. */
export function askToSignIn(visit: Visit): Response {
  const { c } = visit;
  const { pathname, search } = new URL(c.req.url);
  if (c.req.method !== 'POST') return c.redirect(href('/login', { next: pathname + search }), 303);
  return signInForm(visit, '/', faultOf(visit, new Problem('forbidden', 'you are signed out, so nothing was changed')));
}

export function signInPage(visit: Visit): Response {
  const next = nextOf(visit);
  return visit.login ? visit.c.redirect(next, 303) : signInForm(visit, next);
}

function signInForm(visit: Visit, next: string, fault?: Fault, stepUp = false): Response {
  const { provider, settings } = visit;
  const title = next.startsWith(INVITE_DIALOG_PATH) ? 'Sign in to accept your invite' : 'Share across institutions';
  return page(
    visit,
    { title, narrow: true, fault },
    <div class="card">
      <h1>{title}</h1>
      <p>Exchange files and apps with people at other institutions. Everyone keeps their own account.</p>
      {provider ? (
        <a class="button primary" href={href('/login/start', { next, 'step-up': stepUp ? '1' : '' })}>
          Sign in with {settings.institution}
        </a>
      ) : (
        <>
          <p>
            To sign in, open a one-time link from the operator of this server.
            {next !== '/' && ' Then come back to this page and reload it.'}
          </p>
          <p class="hint">
            The operator makes one with <code>frontdoor user login-link ID</code>.
          </p>
        </>
      )}
    </div>,
  );
}

export function startSignIn(visit: Visit): Promise<Response> {
  const { c, deps } = visit;
  const provider = requireProvider(visit);
  const [next, stepUp] = [nextOf(visit), Boolean(c.req.query('step-up'))];
  const start = async () => {
    const { url, attempt } = await provider.begin(stepUp);
    const kept: z.infer<typeof keptAttempt> = {
      attempt,
      next,
      stepUp,
      until: epochSeconds(deps.clock()) + ATTEMPT_SECONDS,
    };
    for (const older of attemptCookies(visit).slice(0, 1 - MAX_ATTEMPTS)) {
      if (/^[\w-]+$/.test(older)) dropCookie(visit, older);
    }
    writeCookie(visit, cookieOf(attempt.state), await deps.vault.seal(JSON.stringify(kept)), ATTEMPT_SECONDS);
    return c.redirect(url, 303);
  };
  return orAgain(visit, start, (fault) => signInForm(visit, next, fault, stepUp));
}

export async function finishSignIn(visit: Visit): Promise<Response> {
  const { c, deps, settings } = visit;
  const provider = requireProvider(visit);
  const cookie = cookieOf(c.req.query('state') ?? '');
  const kept = await deps.vault
    .open(readCookie(visit, cookie) ?? '')
    .then((text) => keptAttempt.parse(JSON.parse(text)))
    .catch(() => undefined);
  const finish = async () => {
    if (!kept || kept.until <= epochSeconds(deps.clock())) {
      throw new Problem('invalid_request', 'this sign-in took too long, or began in another browser; try again');
    }
    dropCookie(visit, cookie);
    const person = await provider.finish(new URL(c.req.url).search, kept.attempt);
    if (kept.stepUp && !person.mfa) {
      throw new Problem('forbidden', 'the provider did not confirm a second factor; set one up there, and try again');
    }
    return enter(visit, await admitPerson(deps, person, settings.loginSeconds), kept.next);
  };
  return orAgain(visit, finish, (fault) => signInForm(visit, kept?.next ?? '/', fault, kept?.stepUp));
}

/** A login is never upgraded in place: whoever had the old cookie gains nothing. */
async function enter(visit: Visit, token: string, next: string): Promise<Response> {
  const before = readCookie(visit, 'login');
  if (before) await endLogin(visit.deps, before);
  writeCookie(visit, 'login', token);
  return visit.c.redirect(next, 303);
}

/** Only the button uses the link up, because mail scanners and chat previews open links too. */
export async function linkPage(visit: Visit): Promise<Response> {
  const token = visit.c.req.query('token') ?? '';
  const name = await holderOfLink(visit.deps, token);
  return page(
    visit,
    { title: 'Sign in', narrow: true },
    <div class="card">
      <h1>Sign in</h1>
      <p>
        This link signs you in as{' '}
        <strong>
          <Name>{name}</Name>
        </strong>
        . It works once.
      </p>
      <Action visit={visit} action="/login/link" token={formToken(visit, 'visitor')} hidden={{ token }} look="primary">
        Sign in
      </Action>
    </div>,
  );
}

export async function useLink(visit: Visit): Promise<Response> {
  return enter(visit, await redeemLink(visit.deps, visit.form.get('token') ?? '', visit.settings.loginSeconds), '/');
}

export async function signOut(visit: UserVisit): Promise<Response> {
  await endLogin(visit.deps, readCookie(visit, 'login') ?? '');
  dropCookie(visit, 'login');
  return done(visit, '/', 'signed-out');
}
