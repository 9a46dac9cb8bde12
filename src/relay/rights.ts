import type { Socket } from 'node:net';
import { Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Grant, liveGrant } from '../tokens/index.js';

/** Any other method counts as writing. */
const LOOKING = ['OPTIONS', 'PROPFIND', 'HEAD'];
const READING = ['GET', 'REPORT', 'SEARCH'];
const WATCH_MS = 1000;

function lackingRight({ share }: Grant, method: string): string | undefined {
  const needed = READING.includes(method) ? 'read' : 'write';
  return LOOKING.includes(method) || share.permissions.includes(needed) ? undefined : needed;
}

/** Checked here too, because a token or a Share Record may still hold the rights from before a change. */
export function requireRight(grant: Grant, method: string): void {
  if (method === 'TRACE') throw new Problem('method_not_allowed', 'TRACE is not relayed');
  const lacking = lackingRight(grant, method);
  if (lacking) throw new Problem('forbidden', `this share does not give the right to ${lacking}`);
}

/**
 * Cuts off a request once its share no longer allows it: a slow upload could otherwise finish long after the end. It
 * looks at the share and not at the token, which a long transfer may outlast. Gives the function that stops watching.
 */
export function watchRight(deps: Deps, { share }: Grant, method: string, socket: Socket): () => void {
  let watching = true;
  const look = async () => {
    const isAllowed = await liveGrant(deps, { providerId: share.provider_id }).then(
      (grant) => grant !== undefined && !grant.standing.denied && !lackingRight(grant, method),
      // While the database is away, no share can end.
      () => true,
    );
    if (!watching || socket.destroyed) return;
    if (isAllowed) timer.refresh();
    else socket.destroy();
  };
  const timer = setTimeout(look, WATCH_MS).unref();
  return () => {
    watching = false;
    clearTimeout(timer);
  };
}
