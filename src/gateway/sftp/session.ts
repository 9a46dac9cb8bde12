import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import type { ServerChannel } from 'ssh2';
import { z } from 'zod';
import { INTERNAL_ERROR, refusalFor } from '../files/failure.js';
import { Handles } from './handles.js';
import { answerRequest, EXTENSIONS, type Session } from './requests.js';
import { packetsOf, type Reply, reply, STATUS, writePacket } from './wire.js';

const INIT = 1;
const VERSION = 3;
/** Twice the window that ssh2 grants, and does not enforce. */
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;
/** ssh2 cuts what it sends to the size that the client names, and with zero would never finish. */
const soundLimits = z.object({ packetSize: z.number().min(512) });

export interface Connection extends Omit<Session, 'handles'> {
  readonly socket: Socket;
  readonly log: Logger;
  /** Whether the share still stands. It is asked before each request. */
  isLive(): boolean;
}

/** Answers one request at a time, until the client or the share is gone. What is still being written then is dropped. */
export async function runSession(connection: Connection, channel: ServerChannel): Promise<void> {
  const { socket, log, books, shared } = connection;
  const session = { books, shared, handles: new Handles() };
  const stop = () => channel.push(null);
  const checkWindow = () => channel.readableLength > MAX_UNREAD_BYTES && socket.destroy();
  socket.on('data', checkWindow).once('close', stop);
  channel.on('error', () => socket.destroy());
  try {
    soundLimits.parse(channel.outgoing);
    for await (const fields of packetsOf(channel.iterator({ destroyOnReturn: false }))) {
      if (!connection.isLive()) throw new Error('the share or the connection has ended');
      const [type, id] = [fields.byte(), fields.uint32()];
      const answer =
        type === INIT
          ? writePacket(VERSION, reply.version([...EXTENSIONS.keys()]))
          : writePacket(id, await answerRequest(session, type, fields).catch((error) => toStatus(error, log)));
      await send(socket, channel, answer);
    }
    channel.exit(0);
    channel.end();
  } catch (err) {
    log.debug({ err }, 'an SFTP session broke off');
    socket.destroy();
  } finally {
    socket.off('data', checkWindow).off('close', stop);
    await session.handles.abandon();
  }
}

/** Waits until both the channel's window and the socket have room, so a slow reader holds back the disk. */
function send(socket: Socket, channel: ServerChannel, packet: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = () => {
      socket.off('drain', done).off('close', done);
      channel.off('end', done);
      if (socket.destroyed) reject(new Error('the client has gone'));
      else resolve();
    };
    if (socket.destroyed || !channel.writable) return done();
    socket.once('close', done);
    channel.once('end', done);
    channel.write(packet, () => (socket.writableNeedDrain ? socket.once('drain', done) : done()));
  });
}

function toStatus(err: unknown, log: Logger): Reply {
  const refusal = refusalFor(err);
  if (!refusal) log.error({ err }, 'an SFTP request failed');
  const code = { 403: STATUS.denied, 404: STATUS.noSuchFile }[refusal?.status ?? 500];
  return reply.status(code ?? STATUS.failure, refusal?.message ?? INTERNAL_ERROR);
}
