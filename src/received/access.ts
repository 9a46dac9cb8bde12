import { z } from 'zod';
import { DIALECTS, hostOf, Problem, type ProtocolName, protocolName, toProblem, urlField } from '../ocm/index.js';
import { type Deps, requireNotDenied } from '../peers/index.js';
import { type ReceivedRow, readReceived, requireAccepted } from './record.js';
import { keptToken, prepareExchange } from './token.js';

export const accessInput = z.strictObject({
  protocol: protocolName.optional().describe('By default webdav, or else the one that the share has'),
  renew: z.boolean().default(false).describe('Get a new token, as after a 401'),
  mfa: z.boolean().default(false).describe('You assert that the user has given a second factor'),
  returnUrl: urlField
    .optional()
    .describe("Where a web app sends the browser when its token has ended; by default this server's own page"),
});

export const accessView = z
  .object({
    url: z.string(),
    authorization: z.string().optional().describe('For webdav: the value of the Authorization header'),
    method: z.literal('POST').optional(),
    form: z
      .object({ access_token: z.string(), expired_session_redirect_uri: z.string() })
      .optional()
      .describe('For webapp: the fields that the browser posts to the url'),
    expiresAt: z.iso.datetime().optional(),
  })
  .meta({ id: 'Access' });
export type Access = z.infer<typeof accessView>;

/** All that a client needs to open a received share. */
export async function accessShare(deps: Deps, id: string, input: z.output<typeof accessInput>): Promise<Access> {
  const root = await requireOpenable(deps, id, input.mfa);
  const { protocol = protocolName.options.find((name) => root.protocols[name]) ?? 'webdav', renew } = input;
  if (protocol === 'webdav') return webdavAccess(deps, root, renew);
  const { uri: url } = root.protocols[protocol] ?? notOffered(protocol);
  await requireNotDenied(deps.db, root.peer);
  if (protocol === 'ssh') return { url };

  await requireReachable(deps, root, url);
  const { token, expiresAt } = root.webapp_secret_sealed
    ? await (await prepareExchange(deps, root, root.webapp_secret_sealed))()
    : await keptToken(deps, root, renew);
  const form = {
    access_token: token,
    expired_session_redirect_uri: input.returnUrl ?? `${deps.site.origin}/received/${id}/open`,
  };
  return { url, method: 'POST', form, expiresAt: expiresAt.toISOString() };
}

export function requireSecondFactor(share: ReceivedRow, asserted: boolean): void {
  if (!share.needs_mfa || asserted) return;
  throw new Problem(
    'forbidden',
    'the sender demands a second factor for this share; once the user has given one, assert it with "mfa"',
  );
}

/** Checks that a user may open a share now, and returns the row that holds its secrets. */
export async function requireOpenable(deps: Deps, id: string, mfa: boolean): Promise<ReceivedRow> {
  const share = await requireAccepted(deps, id);
  requireSecondFactor(share, mfa);
  return share.parent_id ? readReceived(deps.db, share.parent_id) : share;
}

export async function webdavAccess(
  deps: Deps,
  root: ReceivedRow,
  renew: boolean,
): Promise<{ url: string; authorization: string; expiresAt?: string }> {
  const { url, exchange, basic } = root.protocols.webdav ?? notOffered('webdav');
  const { dialect } = await requireNotDenied(deps.db, root.peer);
  await requireReachable(deps, root, url);
  if (exchange !== 'never') {
    try {
      const { token, expiresAt } = await keptToken(deps, root, renew);
      return { url, authorization: `Bearer ${token}`, expiresAt: expiresAt.toISOString() };
    } catch (error) {
      // Where the exchange was optional, the draft says to fall back on the secret.
      if (exchange === 'must' || !['refused', 'unreachable', 'blocked'].includes(toProblem(error).code)) throw error;
    }
  }
  const secret = await deps.vault.open(root.secret_sealed ?? notOffered('webdav'));
  const asBasic = basic || (dialect && DIALECTS[dialect].basicAuth);
  return { url, authorization: asBasic ? `Basic ${Buffer.from(`${secret}:`).toString('base64')}` : `Bearer ${secret}` };
}

export function notOffered(protocol: ProtocolName): never {
  throw new Problem('refused', `this share does not offer ${protocol}`);
}

/** The client will go where we point it, so the sender gets no further into our network this way. */
async function requireReachable({ http }: Deps, { peer }: ReceivedRow, href: string): Promise<void> {
  const url = new URL(href);
  const refusal = url.hostname === hostOf(peer) ? http.refusal(url) : await http.refusalAfterLookup(url);
  if (refusal) throw new Problem('blocked', `the share's address is not one to open: ${refusal}`);
}
