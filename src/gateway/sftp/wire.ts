// The packets of SFTP version 3. ssh2 has a codec too, but it buffers without limit in both directions and cannot send
// the exit status that scp waits for. On a plain channel, SSH's own windows hold back whichever side is faster.
import { isUtf8 } from 'node:buffer';
import type { Stats } from 'node:fs';
import { Problem } from '../../ocm/index.js';

/** As in OpenSSH, whose client takes none longer either. */
const MAX_PACKET_BYTES = 256 * 1024;
export const MAX_DATA_BYTES = MAX_PACKET_BYTES - 1024;

export const STATUS = { ok: 0, eof: 1, noSuchFile: 2, denied: 3, failure: 4, unsupported: 8 } as const;
const ATTRIBUTE = { size: 1, owner: 2, mode: 4, times: 8 };
const UINT32_MAX = 2 ** 32 - 1;

/** What a client may set. Owners and modes are the storage's own business. */
export interface Attributes {
  readonly size?: number;
  /** In seconds since the epoch. */
  readonly times?: readonly [accessed: number, modified: number];
}

/** Reads the fields of one packet, in order. */
export class Fields {
  #at = 0;

  constructor(private readonly packet: Buffer) {}

  byte(): number {
    return this.#take(1).readUInt8();
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  uint64(): number {
    const value = Number(this.#take(8).readBigUInt64BE());
    if (!Number.isSafeInteger(value)) throw new Problem('invalid_request', 'an offset or size is too large');
    return value;
  }

  bytes(): Buffer {
    return this.#take(this.uint32());
  }

  text(): string {
    const bytes = this.bytes();
    if (!isUtf8(bytes)) throw new Problem('invalid_request', 'a name must be UTF-8');
    return bytes.toString();
  }

  /** They are always last, so any extended ones can stay unread. */
  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & ATTRIBUTE.size ? this.uint64() : undefined;
    this.#take((flags & ATTRIBUTE.owner ? 8 : 0) + (flags & ATTRIBUTE.mode ? 4 : 0));
    return { size, times: flags & ATTRIBUTE.times ? [this.uint32(), this.uint32()] : undefined };
  }

  #take(length: number): Buffer {
    this.#at += length;
    if (this.#at > this.packet.length) throw new Problem('invalid_request', 'the packet is cut short');
    return this.packet.subarray(this.#at - length, this.#at);
  }
}

export async function* packetsOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Fields> {
  let held = Buffer.alloc(0);
  for await (const chunk of chunks) {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 4) {
      const end = 4 + held.readUInt32BE();
      if (end > 4 + MAX_PACKET_BYTES) throw new Problem('too_large', 'an SFTP packet is larger than 256 KiB');
      if (held.length < end) break;
      yield new Fields(held.subarray(4, end));
      held = held.subarray(end);
    }
  }
}

/** A number takes four bytes, and text or bytes follow their length. */
type Field = number | string | Buffer;
export type Reply = readonly [type: number, ...fields: Field[]];

function encode(field: Field): Buffer[] {
  if (typeof field !== 'number') {
    const bytes = typeof field === 'string' ? Buffer.from(field) : field;
    return [...encode(bytes.length), bytes];
  }
  const word = Buffer.alloc(4);
  word.writeUInt32BE(field);
  return [word];
}

export function writePacket(id: number, [type, ...fields]: Reply): Buffer {
  const parts = [Buffer.of(type), ...[id, ...fields].flatMap(encode)];
  return Buffer.concat([...encode(parts.reduce((sum, { length }) => sum + length, 0)), ...parts]);
}

/** Who may do what on this machine is not told. */
const modeOf = (stats: Stats) => (stats.isDirectory() ? 0o40755 : stats.mode & 0o100 ? 0o100755 : 0o100644);
const seconds = (ms: number) => Math.min(Math.max(0, Math.floor(ms / 1000)), UINT32_MAX);

function attributesOf(stats: Stats): Field[] {
  const size = [Math.floor(stats.size / 2 ** 32), stats.size % 2 ** 32];
  const flags = ATTRIBUTE.size | ATTRIBUTE.mode | ATTRIBUTE.times;
  return [flags, ...size, modeOf(stats), seconds(stats.atimeMs), seconds(stats.mtimeMs)];
}

/** The line of `ls -l`, which clients print as it is. */
function longName(name: string, stats: Stats): string {
  const mode = (stats.isDirectory() ? 'd' : '-') + (modeOf(stats) & 0o100 ? 'rwxr-xr-x' : 'rw-r--r--');
  const [, day, month, year] = new Date(seconds(stats.mtimeMs) * 1000).toUTCString().split(' ');
  return `${mode}   1 ocm      ocm      ${String(stats.size).padStart(8)} ${month} ${day}  ${year} ${name}`;
}

export const reply = {
  version: (extensions: readonly string[]): Reply => [2, ...extensions.flatMap((name) => [name, '1'])],
  status: (code: number, message: string): Reply => [101, code, message, 'en'],
  handle: (handle: string): Reply => [102, handle],
  data: (bytes: Buffer): Reply => [103, bytes],
  path: (path: string): Reply => [104, 1, path, path, 0],
  members: (members: readonly { name: string; stats: Stats }[]): Reply => [
    104,
    members.length,
    ...members.flatMap(({ name, stats }) => [name, longName(name, stats), ...attributesOf(stats)]),
  ],
  attributes: (stats: Stats): Reply => [105, ...attributesOf(stats)],
};
