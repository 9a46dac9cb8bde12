import { isLoopbackHost } from '../net/index.js';
import { integrationMode, parseServer, parseWebUrl, type Server } from '../ocm/index.js';
import type { Mode, OcmServer } from './types.js';

/** An entry of the allow list. */
export interface Paired {
  readonly origin: string;
  readonly server: Server;
  readonly modes: readonly Mode[];
  readonly introspectionEndPoint: URL;
}

export function requireOrigin(text: string): URL {
  const url = parseWebUrl(text);
  if (!url || url.href !== `${url.origin}/`) {
    throw new TypeError(`"${text}" must be an origin such as https://cloud.example.org, with no path`);
  }
  return url;
}

export function parseSecureUrl(text: string): URL | undefined {
  const url = parseWebUrl(text);
  return url && (url.protocol === 'https:' || isLoopbackHost(url.hostname)) ? url : undefined;
}

function requireSecure(text: string): URL {
  const url = parseSecureUrl(text);
  if (!url) throw new TypeError(`"${text}" must be an https URL; plain http is for loopback only`);
  return url;
}

function readPaired({ url, modes, introspectionEndPoint }: OcmServer): Paired {
  const { origin, host } = requireSecure(requireOrigin(url).origin);
  const server = parseServer(host);
  if (!server) throw new TypeError(`"${url}" has no valid host name`);
  if (modes.length === 0 || !modes.every((mode) => integrationMode.safeParse(mode).success)) {
    throw new TypeError(`the modes of ${origin} must be one or more of ${integrationMode.options.join(', ')}`);
  }
  const endPoint = requireSecure(introspectionEndPoint ?? `${origin}/ocm/introspect`);
  return { origin, server, modes: [...modes], introspectionEndPoint: endPoint };
}

export function readAllowList(servers: readonly OcmServer[]): Paired[] {
  const list = servers.map(readPaired);
  if (list.length === 0) throw new TypeError('name at least one OCM server');
  const twice = list.find(({ server }, i) => list.findIndex((other) => other.server === server) < i);
  if (twice) throw new TypeError(`the OCM server ${twice.server} is named twice`);
  if (list.filter(({ modes }) => modes.includes('introspected')).length > 1) {
    throw new TypeError('at most one OCM server can be introspected, because a secret does not say whose it is');
  }
  return list;
}
