import { Problem } from '../ocm/index.js';

/** One share, under the two names that it has during a request. */
export interface Mount {
  /** The prefix that the request came under, without a trailing slash. */
  readonly prefix: string;
  readonly providerId: string;
  /** The request named the share after the prefix, and did not leave that to the credential. */
  readonly named: boolean;
  /** Where the share is at its Protocol Server. */
  readonly upstream: URL;
}

const ORIGIN = /^https?:\/\/([^/?#]*)/i;

/** Splits a URL or path without tidying it, so that each name stays encoded as its writer chose. */
export function splitTarget(target: string): { host?: string; path: string; query: string } {
  const [origin = '', host] = ORIGIN.exec(target) ?? [];
  const [, path = '', query = ''] = /^([^?#]*)(\?[^#]*)?/s.exec(target.slice(origin.length)) ?? [];
  return { host: host?.toLowerCase(), path, query };
}

/** To drop a fragment would turn a DELETE of the file "a/#b" into one of its folder. */
export function requireNoFragment(target: string): void {
  if (target.includes('#')) throw new Problem('invalid_request', 'a "#" in a name must be written as %23');
}

/** Percent-decodes to bytes, which is enough to compare names and to see dots and slashes. */
const decoded = (text: string) =>
  text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** What follows `base` in `path`: nothing, or something that starts with a slash. Undefined if it is not below. */
export function below(base: string, path: string): string | undefined {
  const wanted = base.replace(/\/+$/, '').split('/');
  const segments = path.split('/');
  const matches = wanted.every((name, i) => segments[i] !== undefined && decoded(name) === decoded(segments[i]));
  return matches ? ['', ...segments.slice(wanted.length)].join('/') : undefined;
}

/** The Protocol Server may be one of several things on its host, so nothing that any server reads as ".." gets there. */
function requireConfined(path: string): void {
  if (/[/\\]\.\.?(?:$|[/\\;])|\0/.test(decoded(path))) {
    throw new Problem('invalid_request', 'a path may hold neither a NUL nor a name that a server could read as ".."');
  }
}

function ownBase({ prefix, providerId, named }: Mount): string {
  return named ? `${prefix}/${providerId}` : prefix;
}

/** The Protocol Server's path for one of the peer's, if that is within the share. */
export function toUpstream(mount: Mount, path: string): string | undefined {
  requireConfined(path);
  const rest = below(ownBase({ ...mount, named: true }), path) ?? below(ownBase(mount), path);
  if (rest === undefined) return undefined;
  return rest === '' ? mount.upstream.pathname : mount.upstream.pathname.replace(/\/+$/, '') + rest;
}

/** The peer's path for a URL or path that the Protocol Server wrote, if that is within the share. */
export function toPeer(mount: Mount, reference: string): string | undefined {
  const { path, query } = splitTarget(reference);
  const rest = path.startsWith('/') ? below(mount.upstream.pathname, path) : undefined;
  if (rest === undefined) return undefined;
  // Nextcloud wants every href to begin with the whole prefix, its slash included.
  return ownBase(mount) + (rest || (mount.named ? '' : '/')) + query;
}
