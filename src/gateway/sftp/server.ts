// The SSH side: who may log in, and for how long. The user name is the share's providerId.

import { createServer, type Socket } from 'node:net';
import type { Logger } from 'pino';
import ssh2, { type AuthContext, type Connection } from 'ssh2';
import { type Limits, type ListenAddress, listen, sourceOf } from '../../net/index.js';
import {
  assertPermission,
  type Clock,
  hasPermission,
  normalizePermissions,
  type Permission,
  Problem,
} from '../../ocm/index.js';
import type { ProtocolEntry, ProtocolServer, Share } from '../../protocol-server/index.js';
import { servedResource } from '../resource.js';
import { findForRecipient, hasExpired, idOf, type Storage } from '../shared.js';
import type { Bookkeeping } from '../state/bookkeeping.js';
import { fingerprintOf, generateHostKey, isSignedBy, recipientKey } from './keys.js';
import { runSession } from './session.js';

const MAX_CONNECTIONS = 512;
const MAX_CONNECTIONS_PER_SHARE = 32;
/** Of connections that have not logged in. A client may open all those of its share at once. */
const MAX_WAITING_PER_SOURCE = MAX_CONNECTIONS_PER_SHARE;
const MAX_SESSIONS_PER_CONNECTION = 4;
const MAX_LOGIN_TRIES = 20;
const LOGIN_MS = 30_000;

export interface SftpDeps {
  readonly ocm: ProtocolServer;
  readonly storage: Storage;
  readonly books: Bookkeeping;
  readonly limits: Limits;
  readonly clock: Clock;
  readonly log: Logger;
  /** Gives the lasting host key, which `make` makes the first time. */
  hostKey(make: () => string): Promise<string>;
}

interface Login {
  readonly share: Share;
  readonly entry: ProtocolEntry;
  readonly key: Buffer;
}

export type SftpServer = Awaited<ReturnType<typeof startSftp>>;

export async function startSftp(address: ListenAddress, deps: SftpDeps) {
  const hostKey = await deps.hostKey(generateHostKey);
  const fingerprint = fingerprintOf(hostKey);
  const connections: Connections = { sockets: new Map(), logins: new Map(), sessions: new Set() };
  const { sockets, logins, sessions } = connections;

  const server = createServer({ noDelay: true }, (socket) => {
    const source = sourceOf(socket.remoteAddress ?? '');
    const waiting = [...sockets].filter(([other, from]) => from === source && !logins.has(other));
    if (waiting.length >= MAX_WAITING_PER_SOURCE) {
      deps.log.debug({ from: socket.remoteAddress }, 'too many SSH connections wait for a login');
      socket.destroy();
      return;
    }
    const late = setTimeout(() => logins.has(socket) || socket.destroy(), LOGIN_MS);
    sockets.set(socket, source);
    socket.once('close', () => {
      clearTimeout(late);
      sockets.delete(socket);
      logins.delete(socket);
    });
    // One for each socket, because ssh2 does not say which socket a client came by.
    const config = { hostKeys: [hostKey], ident: 'ocm-gateway', algorithms: { compress: ['none' as const] } };
    new ssh2.Server(config, (client) => serveClient(deps, connections, socket, client)).injectSocket(socket);
  });
  server.maxConnections = MAX_CONNECTIONS;
  await listen(server, address, '--sftp');

  return {
    fingerprint,
    /** Brings a share's connections in line with its new record, or cuts them if that takes anything away. */
    review(id: string, share?: Share): void {
      for (const [socket, login] of logins) {
        if (idOf(login.share) !== id) continue;
        const entry = share?.protocol.ssh;
        const isSame =
          share?.owner === login.share.owner &&
          entry &&
          servedResource(share, entry) === servedResource(login.share, login.entry);
        const keepsRights = normalizePermissions(login.entry.permissions).every((right) =>
          hasPermission(entry?.permissions ?? [], right),
        );
        if (isSame && keepsRights && recipientKey(entry, login.key)) logins.set(socket, { ...login, share, entry });
        else socket.destroy();
      }
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets.keys()) socket.destroy();
      await Promise.all([closed, ...sessions]);
    },
  };
}

interface Connections {
  /** Each with its source. */
  readonly sockets: Map<Socket, string>;
  readonly logins: Map<Socket, Login>;
  readonly sessions: Set<Promise<void>>;
}

/** ssh2 refuses whatever has no listener here: shells, commands, terminals and every kind of forwarding. */
function serveClient(deps: SftpDeps, { logins, sessions }: Connections, socket: Socket, client: Connection): void {
  const { storage, books, limits, clock, log } = deps;
  let [tries, open] = [0, 0];
  client.on('error', (err) => {
    log.debug({ err }, 'an SSH connection failed');
    socket.destroy();
  });
  client.on('authentication', (context) => {
    if (++tries > MAX_LOGIN_TRIES) return void socket.destroy();
    authenticate(deps, logins, socket, context)
      .then((isAllowed) => {
        if (isAllowed) context.accept();
        // Every client begins with "none", to learn the methods.
        else if (context.method !== 'none' && limits.take('failures', { socket, headers: {} })) socket.destroy();
        else context.reject(['publickey']);
      })
      .catch(() => socket.destroy());
  });

  const isLive = () => {
    const login = logins.get(socket);
    return !socket.destroyed && login !== undefined && !hasExpired(login.share, clock());
  };
  const shared = async (...rights: Permission[]) => {
    const login = logins.get(socket);
    if (!login) throw new Problem('forbidden', 'the connection has ended');
    assertPermission(login.entry.permissions, ...rights);
    return findForRecipient(storage, login, log);
  };
  client.on('session', (accept, reject) => {
    if (open >= MAX_SESSIONS_PER_CONNECTION) return reject();
    open += 1;
    let running = Promise.resolve();
    accept()
      .once('close', () => running.then(() => (open -= 1)))
      .on('subsystem', (start, refuse, { name }) => {
        // ssh2 gives no `refuse` if the client wants no reply, and no channel if one has been started.
        const channel = name === 'sftp' ? start() : refuse?.();
        if (!channel) return;
        running = runSession({ socket, log, books, shared, isLive }, channel).finally(() => sessions.delete(running));
        sessions.add(running);
      });
  });
}

async function authenticate(
  { ocm, log }: SftpDeps,
  logins: Connections['logins'],
  socket: Socket,
  context: AuthContext,
) {
  if (context.method !== 'publickey') return false;
  const [found, ...others] = (await ocm.records(context.username)).flatMap((share) => {
    const entry = share.protocol.ssh;
    const key = entry && recipientKey(entry, context.key.data);
    return key ? [{ share, entry, key }] : [];
  });
  // If two OCM servers claim this user and key, the files could go to the wrong one.
  if (!found || others.length > 0 || socket.destroyed) return false;
  // Without a signature the client only asks whether this key would do, and ssh2 tells it no more than that.
  if (!context.signature) return true;
  const { share, entry, key } = found;
  const already = [...logins.values()].filter((login) => idOf(login.share) === idOf(share));
  if (!isSignedBy(key, context) || already.length >= MAX_CONNECTIONS_PER_SHARE) return false;
  logins.set(socket, { share, entry, key: key.getPublicSSH() });
  log.info({ ocmServer: share.ocmServer, providerId: share.providerId, from: socket.remoteAddress }, 'SSH login');
  return true;
}
