import { type ListedServer, searchServers } from '../../directory-services/index.js';
import { findInviter } from '../../invites/index.js';
import {
  authorityOf,
  type Discovery,
  formatInvite,
  hostOf,
  Problem,
  parseAddress,
  parsePastedServer,
  parseServer,
  parseWebUrl,
  type Server,
  unwrapMailbox,
} from '../../ocm/index.js';
import { discover, requireWelcome } from '../../peers/index.js';
import { callerOf } from '../../request/index.js';
import { formToken } from '../forgery.js';
import { leavingPolicy } from '../headers.js';
import { Field, Form, Hidden, VERBATIM } from '../look/forms.js';
import { type Fault, page } from '../look/layout.js';
import { Back, Copy, Name, Note } from '../look/parts.js';
import { href } from '../look/words.js';
import type { Visit } from '../visit.js';
import { orAgain } from './failure.js';
import { typed } from './input.js';

const MAX_SHOWN = 100;

async function requireInviter({ deps }: Visit, token: string): Promise<string> {
  const inviter = await findInviter(deps, token);
  if (inviter === undefined)
    throw new Problem('not_found', 'this invite is unknown, used or expired; ask for a new one');
  return inviter;
}

/** "Where are you from?" */
export function wayfPage(visit: Visit): Promise<Response> {
  return choice(visit, visit.c.req.query('token') ?? '');
}

async function choice(visit: Visit, token: string, fault?: Fault): Promise<Response> {
  const { c, deps, settings } = visit;
  const inviter = await requireInviter(visit, token);
  const search = c.req.query('q')?.trim() ?? '';
  const servers = await searchServers(deps.db, settings.directoryServices, search);
  const hasList = servers.length > 0 || search !== '';
  const form = { visit, action: '/wayf', token: formToken(visit, 'visitor'), hidden: { token } };
  c.header('Content-Security-Policy', leavingPolicy(deps.site));
  return page(
    visit,
    { title: 'You are invited', narrow: true, fault },
    <>
      <h1>
        <Name>{inviter}</Name> invites you to share
      </h1>
      <p>The invite comes from {settings.institution}. You accept it in your own cloud, and need no account here.</p>
      <div class="card">
        <h2>Where are you from?</h2>
        {hasList && (
          <>
            <search>
              <form action="/wayf" class="inline">
                <Hidden fields={{ token }} />
                <Field type="search" name="q" label="Find your institution" value={search} />
                <button type="submit">Search</button>
              </form>
            </search>
            <Form {...form}>
              <Servers servers={servers} />
            </Form>
          </>
        )}
        <Form {...form} class="inline">
          <Field
            name="server"
            label={hasList ? 'Or type your server' : 'Your server'}
            hint="Such as cloud.example.org"
            value={typed(visit, 'server')}
            inputmode="url"
            required
            {...VERBATIM}
          />
          <button type="submit" class="primary">
            Continue
          </button>
        </Form>
      </div>
      <details>
        <summary>Paste the invite yourself</summary>
        <Copy label="Invite">{formatInvite({ token, server: deps.site.server })}</Copy>
      </details>
    </>,
  );
}

function Servers({ servers }: { servers: readonly ListedServer[] }) {
  if (servers.length === 0)
    return <Note tone="calm">No institution matches. Try fewer words, or type your server.</Note>;
  return (
    <>
      <ul class="rows servers">
        {servers.slice(0, MAX_SHOWN).map(({ server, name, federations }) => (
          <li>
            <button type="submit" name="server" value={server}>
              <strong>
                <Name>{name}</Name>
              </strong>{' '}
              <span class="soft">
                <Name>{[server, federations].filter(Boolean).join(' · ')}</Name>
              </span>
            </button>
          </li>
        ))}
      </ul>
      {servers.length > MAX_SHOWN && (
        <p class="soft">
          These are {MAX_SHOWN} of {servers.length}. Search to find the others.
        </p>
      )}
    </>
  );
}

/** Only the holder of an open invite gets this far, and only by our own form, so no link can bounce anyone off us. */
export async function chooseServer(visit: Visit): Promise<Response> {
  const { c, deps } = visit;
  const token = visit.form.get('token') ?? '';
  await requireInviter(visit, token);
  const go = async () => {
    const { server, discovery } = await locate(visit, readServer(typed(visit, 'server')));
    const dialog = discovery && dialogOf(visit, server, discovery);
    if (!dialog) return pasteInstead(visit, token, server, discovery !== undefined);
    dialog.searchParams.set('token', token);
    dialog.searchParams.set('providerDomain', deps.site.server);
    return c.redirect(dialog.href, 303);
  };
  return orAgain(visit, go, (fault) => choice(visit, token, fault));
}

/** People also give their OCM address, or whatever their browser's address bar holds. */
function readServer(pasted: string): Server {
  const text = unwrapMailbox(pasted);
  const server = parsePastedServer(text) ?? parseAddress(text)?.server ?? parseServer(parseWebUrl(text)?.host ?? '');
  if (!server) throw new Problem('invalid_request', 'that is no server address; type one such as cloud.example.org');
  return server;
}

/** Why a discovery failed is not told: that would let a stranger explore the network through us. */
async function locate({ c, deps }: Visit, named: Server): Promise<{ server: Server; discovery?: Discovery }> {
  let welcome = false;
  for (const server of new Set([named, authorityOf(named)])) {
    const refusal = await requireWelcome(deps.db, deps.trust, server).catch(onlyProblems);
    if (refusal instanceof Problem) continue;
    welcome = true;
    callerOf(c).beforeFetch?.();
    const discovery = await discover(deps, server).catch(onlyProblems);
    if (!(discovery instanceof Problem)) return { server, discovery };
  }
  if (welcome) return { server: named };
  throw new Problem('forbidden', `this server does not share with ${named}; tell the person who invited you`);
}

function onlyProblems(error: unknown): Problem {
  if (error instanceof Problem) return error;
  throw error;
}

/** The token goes only to the server that was chosen, or to where that has its OCM API. */
function dialogOf({ deps }: Visit, server: Server, { inviteAcceptDialog, endPoint }: Discovery): URL | undefined {
  const url = parseWebUrl(inviteAcceptDialog ?? '');
  const isTheirs = url && (url.hostname === hostOf(server) || url.origin === new URL(endPoint).origin);
  return isTheirs && !deps.http.refusal(url) ? url : undefined;
}

function pasteInstead(visit: Visit, token: string, server: Server, found: boolean): Response {
  return page(
    visit,
    { title: 'Paste the invite', narrow: true },
    <>
      <Back to={href('/wayf', { token })}>Choose another server</Back>
      <div class="card">
        <h1>Paste the invite into your cloud</h1>
        <p>
          {found
            ? `We cannot take you straight to ${server}.`
            : `We found no Open Cloud Mesh server at ${server} just now, so check the spelling.`}{' '}
          Sign in to your own cloud, look for “Accept an invite” near your contacts or shares, and paste this:
        </p>
        <Copy label="Invite">{formatInvite({ token, server: visit.deps.site.server })}</Copy>
      </div>
    </>,
  );
}
