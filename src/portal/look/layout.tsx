import type { Child } from 'hono/jsx';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Visit } from '../visit.js';
import { Form } from './forms.js';
import { Name, Note } from './parts.js';
import { STYLE_VERSION } from './style.js';
import { href, plain } from './words.js';

const SECTIONS = {
  '/received': 'Shared with me',
  '/shares': 'Shared by me',
  '/contacts': 'Contacts',
  '/account': 'Account',
};

/** What a page says after a change. A URL can only pick one of these, so no link puts words in our mouth. */
const OUTCOMES = {
  accepted: 'You have accepted this share.',
  declined: 'The share is declined.',
  asked: 'Your request is on its way to the owner.',
  shared: 'The share is made.',
  changed: 'Your changes are saved.',
  revoked: 'The share is revoked.',
  refused: 'The request is declined.',
  connected: 'You have a new contact, and can now share with each other.',
  disconnected: 'The contact is removed. Existing shares stay.',
  withdrawn: 'The invite is withdrawn.',
  'key-added': 'The key is added.',
  'key-removed': 'The key is removed.',
  'signed-out': 'You are signed out.',
};

export interface Frame {
  readonly title: string;
  readonly section?: keyof typeof SECTIONS;
  /** One column, for a page with a single task. */
  readonly narrow?: boolean;
  readonly fault?: Fault;
}

/** Why the last step did not work. */
export interface Fault {
  readonly status: ContentfulStatusCode;
  readonly text: string;
}

/** Ends a change, so that a reload does not repeat it. */
export function done({ c }: Visit, path: string, outcome: keyof typeof OUTCOMES): Response {
  return c.redirect(href(path, { done: outcome }), 303);
}

export function page(visit: Visit, { title, section, narrow, fault }: Frame, content: Child): Response {
  const { c, settings, login, deps } = visit;
  const outcome = new Map(Object.entries(OUTCOMES)).get(c.req.query('done') ?? '');
  const document = (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>{`${plain(title)} · ${settings.institution}`}</title>
        <link rel="stylesheet" href={`/assets/style.css?v=${STYLE_VERSION}`} />
        <link rel="icon" href="/assets/logo" />
      </head>
      <body>
        <header>
          <a class="skip" href="#content">
            Skip to the content
          </a>
          <div class="bar">
            <a class="brand" href="/">
              <img src="/assets/logo" alt="" class={settings.logo ? 'own' : undefined} />
              {settings.institution}
            </a>
            {login && (
              <Form visit={visit} action="/logout" class="who">
                <Name>{login.displayName}</Name>
                <button type="submit" class="quiet">
                  Sign out
                </button>
              </Form>
            )}
          </div>
          {login && (
            <nav aria-label="Sections">
              {Object.entries(SECTIONS).map(([path, name]) => (
                <a href={path} aria-current={path === section ? 'page' : undefined}>
                  {name}
                </a>
              ))}
            </nav>
          )}
        </header>
        <main id="content" class={narrow ? 'narrow' : undefined}>
          {outcome && <Note tone="good">{outcome}</Note>}
          {fault?.text && <Note tone="bad">{fault.text}</Note>}
          {content}
        </main>
        <footer>Open Cloud Mesh at {deps.site.server}</footer>
      </body>
    </html>
  );
  return c.body(`<!doctype html>${document}`, fault?.status ?? 200, { 'Content-Type': 'text/html; charset=utf-8' });
}
