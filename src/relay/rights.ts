import type { Socket } from 'node:net';
import {
  hasPermission,
  losesPermission,
  missingPermission,
  notPermitted,
  type Permission,
  Problem,
} from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Grant, liveGrant } from '../tokens/index.js';

/** Whether a share without `read` may be listed is the Protocol Server's decision. */
const LOOKING = ['OPTIONS', 'PROPFIND', 'HEAD'];
const WATCH_MS = 1000;

function lackingRight({ share }: Grant, method: string): Permission | undefined {
  return LOOKING.includes(method) ? undefined : missingPermission(share.permissions, method);
}

/** Checked here too, because a token or a Share Record may still hold the rights from before a change. */
export function requireRight(grant: Grant, method: string): void {
  if (method === 'TRACE') throw new Problem('method_not_allowed', 'TRACE is not relayed');
  const lacking = lackingRight(grant, method);
  if (lacking) throw notPermitted(grant.share.permissions, lacking);
}

interface Precondition {
  readonly header: string;
  readonly value: string;
  /** The permission without which the precondition is needed. */
  readonly missing: Permission;
}

/**
 * The relay cannot see whether a target exists. Where that decides which permission a request takes, it adds a
 * precondition, which the Protocol Server checks together with the write. Nothing if the request has it already.
 */
export function preconditionFor(
  { share }: Grant,
  method: string,
  headers: Readonly<Record<string, string>>,
): Precondition | undefined {
  const lacks = (name: Permission) => !hasPermission(share.permissions, name);
  if (method === 'COPY' && lacks('delete') && headers.overwrite?.toUpperCase() !== 'F') {
    return { header: 'overwrite', value: 'F', missing: 'delete' };
  }
  if (method !== 'PUT' && method !== 'LOCK') return undefined;
  if (lacks('update') && headers['if-none-match'] !== '*') {
    return { header: 'if-none-match', value: '*', missing: 'update' };
  }
  return lacks('create') && !headers['if-match'] ? { header: 'if-match', value: '*', missing: 'create' } : undefined;
}

/**
 * Cuts off a request once its share no longer allows it: a slow upload could otherwise finish long after the end. It
 * looks at the share and not at the token, which a long transfer may outlast. Gives the function that stops watching.
 */
export function watchRight(deps: Deps, { share }: Grant, method: string, socket: Socket): () => void {
  let watching = true;
  const look = async () => {
    const isAllowed = await liveGrant(deps, { providerId: share.provider_id }).then(
      (grant) =>
        grant !== undefined &&
        !grant.standing.denied &&
        (LOOKING.includes(method) || !losesPermission(share.permissions, grant.share.permissions, method)),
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
