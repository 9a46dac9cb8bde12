// A backup is gzipped JSON lines: a header; for each table a heading and then its rows; an end. A row is a list of
// its values in PostgreSQL's text form. gzip's own checksum and length show damage.
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { z } from 'zod';
import { errorCode, errorMessage, Problem } from '../ocm/index.js';

export const FORMAT = { format: 'ocm-frontdoor-backup', version: 1 } as const;

const LONGEST_LINE_BYTES = 64 * 1024 * 1024;
const BATCH_BYTES = 512 * 1024;

const marker = z.object({ format: z.literal(FORMAT.format), version: z.int() });
const header = marker.extend({ createdAt: z.iso.datetime(), migrations: z.array(z.string()).min(1) });
const heading = z.strictObject({
  table: z.string(),
  columns: z.array(z.string()).min(1),
  /** The last number given out, for each column that a sequence numbers. */
  sequences: z.record(z.string(), z.string().regex(/^-?\d+$/)),
});
const end = z.strictObject({ end: z.literal(true), rows: z.int() });

export type Header = z.infer<typeof header>;
export type Heading = z.infer<typeof heading>;
export type Row = (string | null)[];

/** Some rows of a table. Each table has at least one batch, which may be empty. */
export interface Batch {
  readonly heading: Heading;
  readonly rows: readonly Row[];
}

export interface Summary {
  readonly createdAt: string;
  readonly migrations: readonly string[];
  /** By table. */
  readonly rows: Record<string, number>;
}

export const line = (value: Header | Heading | Row | z.infer<typeof end>) => `${JSON.stringify(value)}\n`;

const damaged = (why: string) => new Problem('invalid_request', `the backup is cut off or damaged (${why})`);
const noBackup = () => new Problem('invalid_request', 'this is not a file that "frontdoor backup" wrote');

/** Reads the header. The batches end without an error only if the whole file is sound. */
export async function readBackup(input: Readable): Promise<{ header: Header; batches: AsyncGenerator<Batch> }> {
  const lines = linesOf(input);
  const first = await lines.next();
  const value = first.done ? undefined : parse(first.value);
  const version = marker.safeParse(value).data?.version;
  if (version === undefined) throw noBackup();
  if (version !== FORMAT.version)
    throw new Problem(
      'unsupported',
      `the backup has format ${version}; restore it with the newer release that made it`,
    );
  const { data } = header.safeParse(value);
  if (!data) throw damaged('its header is unreadable');
  return { header: data, batches: batchesOf(lines) };
}

async function* batchesOf(lines: AsyncIterable<Buffer>): AsyncGenerator<Batch> {
  let batch: { heading: Heading; rows: Row[] } | undefined;
  let [bytes, rows, number, ended] = [0, 0, 1, false];
  for await (const text of lines) {
    number += 1;
    if (ended) throw damaged('something follows its end');
    const value = parse(text);
    if (batch && isRow(value, batch.heading)) {
      batch.rows.push(value);
      rows += 1;
      bytes += text.length;
      if (bytes < BATCH_BYTES) continue;
      yield batch;
      [batch, bytes] = [{ heading: batch.heading, rows: [] }, 0];
      continue;
    }
    const { data } = heading.or(end).safeParse(value);
    if (!data) throw damaged(`line ${number} is unreadable`);
    if (batch) yield batch;
    if ('table' in data) [batch, bytes] = [{ heading: data, rows: [] }, 0];
    else if (data.rows === rows) ended = true;
    else throw damaged(`it has ${rows} rows instead of ${data.rows}`);
  }
  if (!ended) throw damaged('its end is missing');
}

function isRow(value: unknown, { columns }: Heading): value is Row {
  return (
    Array.isArray(value) &&
    value.length === columns.length &&
    value.every((cell) => cell === null || typeof cell === 'string')
  );
}

function parse(text: Buffer): unknown {
  try {
    return JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

async function* linesOf(input: Readable): AsyncGenerator<Buffer> {
  let begun: Buffer[] = [];
  let length = 0;
  try {
    // Either stream's error ends the loop.
    const chunks: AsyncIterable<Buffer> = pipeline(input, createGunzip(), () => {});
    for await (const chunk of chunks) {
      let start = 0;
      for (let stop = chunk.indexOf(10); stop >= 0; stop = chunk.indexOf(10, start)) {
        yield Buffer.concat([...begun, chunk.subarray(start, stop)]);
        [begun, length, start] = [[], 0, stop + 1];
      }
      begun.push(chunk.subarray(start));
      length += chunk.length - start;
      if (length > LONGEST_LINE_BYTES) throw damaged('a line does not end');
    }
  } catch (error) {
    if (errorMessage(error) === 'incorrect header check') throw noBackup();
    throw errorCode(error)?.startsWith('Z_') ? damaged(errorMessage(error)) : error;
  }
  if (length > 0) yield Buffer.concat(begun);
}
