import { idText, textAs } from './fields.js';

/** A server's address in its one tidy form: `host[:port]`, with a path for a legacy sub-path install. */
export type Server = string & { readonly brand: 'Server' };

export interface OcmAddress {
  /** Opaque: compared byte for byte, never decoded. */
  readonly user: string;
  readonly server: Server;
}

/** This server as others see it. */
export interface Site {
  readonly origin: string;
  readonly server: Server;
}

const MAX_SERVER_LENGTH = 512;
// The scheme is matched apart: with both the `i` and `u` flags, `\w` would also take the Kelvin sign and the long s.
const SCHEME = /^https?:\/\//i;
const SERVER = /^(\[[0-9a-fA-F:.]+\]|[^\s\p{C}/\\:@?#%[\]]+)(?::(\d{1,5}))?((?:\/[\w.~-]+)*)\/*$/u;
const HOST = /^(?:\[.+\]|[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*)$/;
const identifier = idText();

/** Drops the scheme and trailing dot or slash, and lower-cases the host. A port is kept as given, never inferred. */
export function parseServer(text: string): Server | undefined {
  if (text.length > MAX_SERVER_LENGTH) return undefined;
  const [, name, port, path = ''] = SERVER.exec(text.replace(SCHEME, '')) ?? [];
  const host = name && URL.parse(`https://${name}`)?.hostname.replace(/\.$/, '');
  if (!host || !HOST.test(host) || /\/\.\.?(?:\/|$)/.test(path)) return undefined;
  if (port !== undefined && (Number(port) < 1 || Number(port) > 65535)) return undefined;
  const server = `${host}${port ? `:${Number(port)}` : ''}${path}`;
  return server.length <= MAX_SERVER_LENGTH ? (server as Server) : undefined;
}

/** Splits at the last `@`, so that the identifier may be an e-mail address. */
export function parseAddress(text: string): OcmAddress | undefined {
  const at = text.lastIndexOf('@');
  const user = text.slice(0, Math.max(at, 0));
  const server = parseServer(text.slice(at + 1));
  return server && identifier.safeParse(user).success ? { user, server } : undefined;
}

export function formatAddress({ user, server }: OcmAddress): string {
  return `${user}@${server}`;
}

/** The server without its path. */
export function authorityOf(server: Server): Server {
  return server.replace(/\/.*/, '') as Server;
}

/** The host name alone. */
export function hostOf(server: Server): string {
  return authorityOf(server).replace(/:\d+$/, '');
}

/** The server that a key id of the form `host#k` or `https://host/path#k` names. A hint: key ids are opaque. */
export function serverOfKeyId(keyId: string): Server | undefined {
  const server = parseServer(keyId.replace(/#.*/, ''));
  return server && authorityOf(server);
}

/** The same with the folder that a key id such as `https://host/cloud/ocm#k` shows the server to be installed in. */
export function installOfKeyId(keyId: string): Server | undefined {
  const folder = /^(.*?)(?:\/index\.php)?\/ocm#/.exec(keyId)?.[1];
  return (folder && parseServer(folder)) || serverOfKeyId(keyId);
}

/** The ids that an address here may mean, the most literal first: oCIS repeats our host, as `alice@host@host`. */
export function localIds({ user, server }: OcmAddress): string[] {
  const inner = parseAddress(user);
  return inner?.server === server ? [user, inner.user] : [user];
}

export const serverField = textAs(parseServer, 'must be a server such as cloud.example.org or cloud.example.org:8443');
export const addressField = textAs(parseAddress, 'must be an OCM address such as alice@cloud.example.org');
