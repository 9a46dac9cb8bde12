import { type Context, Hono } from 'hono';
import { CALLBACK_PATH, createProvider, findLogin } from '../logins/index.js';
import { INVITE_DIALOG_PATH } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Env, limitAnonymous } from '../request/index.js';
import { readCookie } from './cookies.js';
import { readOwnForm } from './forgery.js';
import { PAGE_HEADERS } from './headers.js';
import type { PageSettings, UserVisit, Visit } from './visit.js';

/** Loaded at the first visit, so that a server which only federates never holds them. */
const loadPages = () => import('./pages/index.js');
type Pages = Awaited<ReturnType<typeof loadPages>>;

type Answer = Response | Promise<Response>;
type PageFor<V> = { [Name in keyof Pages]: Pages[Name] extends (visit: V) => Answer ? Name : never }[keyof Pages];
type Route<V> = readonly [method: 'GET' | 'POST', path: string, page: PageFor<V>];

const FOR_ANYONE: readonly Route<Visit>[] = [
  ['GET', '/', 'home'],
  ['GET', '/assets/style.css', 'stylesheet'],
  ['GET', '/assets/logo', 'logo'],
  ['GET', '/login', 'signInPage'],
  ['GET', '/login/start', 'startSignIn'],
  ['GET', CALLBACK_PATH, 'finishSignIn'],
  ['GET', '/login/link', 'linkPage'],
  ['POST', '/login/link', 'useLink'],
  ['GET', '/wayf', 'wayfPage'],
  ['POST', '/wayf', 'chooseServer'],
];

const FOR_USERS: readonly Route<UserVisit>[] = [
  ['POST', '/logout', 'signOut'],
  ['GET', INVITE_DIALOG_PATH, 'invitePage'],
  ['POST', INVITE_DIALOG_PATH, 'takeInvite'],
  ['GET', '/received', 'receivedList'],
  ['GET', '/received/:id', 'receivedPage'],
  ['GET', '/received/:id/download', 'download'],
  ['GET', '/received/:id/open', 'openApp'],
  ['POST', '/received/:id/accept', 'acceptReceived'],
  ['POST', '/received/:id/decline', 'declineReceived'],
  ['GET', '/received/:id/reshare', 'resharePage'],
  ['POST', '/received/:id/reshare', 'askReshare'],
  ['GET', '/shares', 'shareList'],
  ['GET', '/shares/new', 'newSharePage'],
  ['POST', '/shares/new', 'startShare'],
  ['GET', '/shares/:id', 'sharePage'],
  ['POST', '/shares/:id', 'saveShare'],
  ['POST', '/shares/:id/revoke', 'revoke'],
  ['GET', '/requests/:id', 'requestPage'],
  ['POST', '/requests/:id/approve', 'approve'],
  ['POST', '/requests/:id/decline', 'refuse'],
  ['GET', '/contacts', 'contactsPage'],
  ['POST', '/contacts/remove', 'dropContact'],
  ['POST', '/invites', 'makeInvite'],
  ['POST', '/invites/:id/withdraw', 'withdraw'],
  ['GET', '/account', 'accountPage'],
  ['POST', '/account/keys', 'addKey'],
  ['POST', '/account/keys/remove', 'removeKey'],
];

/** What a person sees in a browser. */
export function portalRoutes(deps: Deps, settings: PageSettings): Hono<Env> {
  const provider = settings.provider && createProvider(deps, settings.provider);

  const serve = async (c: Context<Env>, answer: (pages: Pages, visit: Visit) => Answer): Promise<Response> => {
    for (const [name, value] of Object.entries(PAGE_HEADERS)) c.header(name, value);
    const pages = await loadPages();
    let visit: Visit = { c, deps, settings, provider, form: new Map() };
    try {
      const cookie = c.req.path.startsWith('/assets/') ? undefined : readCookie(visit, 'login');
      visit = { ...visit, login: cookie ? await findLogin(deps, cookie) : undefined };
      if (visit.login) c.set('proven', true);
      else limitAnonymous(c);
      return await answer(pages, visit);
    } catch (error) {
      return pages.failurePage(visit, error);
    }
  };

  const app = new Hono<Env>();
  for (const [method, path, page] of FOR_ANYONE) {
    app.on(method, path, (c) =>
      serve(c, async (pages, visit) =>
        pages[page](method === 'POST' ? { ...visit, form: await readOwnForm(visit, 'visitor') } : visit),
      ),
    );
  }
  for (const [method, path, page] of FOR_USERS) {
    app.on(method, path, (c) =>
      serve(c, async (pages, visit) => {
        const { login } = visit;
        if (!login) return pages.askToSignIn(visit);
        const form = method === 'POST' ? await readOwnForm(visit, 'login') : visit.form;
        return pages[page]({ ...visit, login, form, deps: { ...deps, actor: `user:${login.user}` } });
      }),
    );
  }
  // Other clients get the server's own last word, in JSON.
  return app.get('*', (c, next) => {
    const isForPage = c.req.header('accept')?.includes('text/html') && !/^\/(healthz|readyz)$/.test(c.req.path);
    return isForPage ? serve(c, (pages) => pages.noSuchPage()) : next();
  });
}
