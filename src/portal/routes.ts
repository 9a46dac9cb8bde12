import { Hono } from 'hono';
import { findInviter } from '../invites/index.js';
import { formatInvite, Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Env, noteProblem } from '../request/index.js';

/** What a person sees in a browser: plain text, so nothing in it can run. */
export function portalRoutes(deps: Deps): Hono<Env> {
  const { origin, server } = deps.site;
  return new Hono<Env>()
    .get('/', (c) =>
      c.text(`This is the Open Cloud Mesh front door of ${server}.\nDiscovery: ${origin}/.well-known/ocm\n`),
    )
    .get('/wayf', async (c) => {
      const token = c.req.query('token') ?? '';
      const inviter = await findInviter(deps, token);
      if (inviter === undefined)
        throw new Problem('not_found', 'This invite is unknown, used or expired. Ask for a new one.');
      const lines = [
        `${inviter} at ${server} invites you to share through Open Cloud Mesh.`,
        'To accept, paste this invite into your own cloud:',
        formatInvite({ token, server }),
      ];
      return c.text(`${lines.join('\n\n')}\n`, 200, { 'Cache-Control': 'no-store', 'Referrer-Policy': 'no-referrer' });
    })
    .onError((error, c) => {
      const { message, status } = noteProblem(c, error);
      return c.text(`${message}\n\nRequest ${c.get('requestId')}\n`, status);
    });
}
