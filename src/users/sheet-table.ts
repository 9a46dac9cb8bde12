// From a spreadsheet's text to its header and rows.
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { CsvError, type Options, Parser } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { excerpt, Problem } from '../ocm/index.js';

/** The titles of each column that we read, without case, spaces or punctuation. */
const TITLES = {
  id: /^(id|uid|user|userid|username|login|loginname|account|accountname|samaccountname)$/,
  displayName: /^(name|displayname|fullname)$/,
  firstName: /^(firstname|givenname|forename)$/,
  lastName: /^(lastname|familyname|surname)$/,
  email: /^e?mail(address)?$/,
  sshKeys: /^ssh(public)?keys?$/,
};
export type Field = keyof typeof TITLES;
const FIELDS = Object.keys(TITLES) as Field[];

const SEPARATORS = [',', ';', '\t', '|'];
const HEADER_WITHIN_ROWS = 100;
const CHUNK_BYTES = 64 * 1024;
const LONGEST_ROW_BYTES = 256 * 1024;

const CSV: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  relax_quotes: true,
  ltrim: true,
};

export interface Header {
  /** Rows count from 1, blank ones too, as a spreadsheet shows them. */
  readonly row: number;
  readonly separator: string;
  readonly titles: readonly string[];
  /** What each column holds. */
  readonly fields: readonly (Field | undefined)[];
}

/** Without the white space and invisible marks that come along when text is pasted. */
function tidy(cell: string): string {
  // The parser keeps quotation marks that a space follows.
  const characters = cell.replace(/^"(.*)"[ \t]+$/s, '$1');
  let [start, end] = [0, characters.length];
  const blank = (place: number) => /[\s\u200b\u200e\u200f\u2060]/.test(characters.charAt(place));
  while (start < end && blank(start)) start += 1;
  while (start < end && blank(end - 1)) end -= 1;
  // ="007" is how an export keeps a spreadsheet from dropping the zeros.
  return characters.slice(start, end).replace(/^="([^"]*)"$/, '$1');
}

function fieldOf(title: string): Field | undefined {
  const bare = title.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
  return FIELDS.find((field) => TITLES[field].test(bare));
}

/** Of the first rows, under each separator, the header is the one that names the id and the most other columns. */
export function findHeader(text: string): Header {
  const start = text.slice(0, CHUNK_BYTES);
  let best: { header: Header; known: number } | undefined;
  for (const separator of SEPARATORS) {
    const rows: string[][] = parse(start, {
      ...CSV,
      delimiter: separator,
      to: HEADER_WITHIN_ROWS,
      skip_records_with_error: true,
    });
    for (const [i, cells] of rows.entries()) {
      const titles = cells.map(tidy);
      const fields = titles.map(fieldOf);
      // A user may be called "user" and have the name "Name", but no header holds an address.
      if (!fields.includes('id') || titles.some((title) => title.includes('@'))) continue;
      const known = new Set(fields.filter(Boolean)).size + (titles.filter(Boolean).length > 1 ? 0.5 : 0);
      if (!best || known > best.known) best = { header: { row: i + 1, separator, titles, fields }, known };
    }
  }
  if (!best) {
    const problem = text.trim() ? 'no row names a column "id"' : 'the file is empty';
    throw new Problem('invalid_request', `${problem}; it needs a header row such as id,name,email`);
  }
  requireDistinct(best.header);
  return best.header;
}

function requireDistinct({ row, titles, fields }: Header): void {
  for (const field of FIELDS) {
    const same = titles.filter((_, i) => fields[i] === field).map((title) => `"${excerpt(title)}"`);
    if (same.length > 1)
      throw new Problem(
        'invalid_request',
        `row ${row}: the columns ${same[0]} and ${same[1]} could both be the ${field}; rename one`,
      );
  }
}

/** The rows below the header that hold anything. A large file does not keep the server from its other work. */
export async function* rowsBelow(header: Header, text: string): AsyncGenerator<{ row: number; cells: string[] }> {
  const ready: string[][] = [];
  // Taken here, since a stream that fails drops the rows that it still holds.
  const parser = new Parser({ ...CSV, delimiter: header.separator, on_record: (cells) => void ready.push(cells) });
  parser.on('error', () => {});
  const bytes = Buffer.from(text);
  let row = 0;
  // The parser's own bound does not count separators.
  let lastRowAt = 0;
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    const chunk = bytes.subarray(start, start + CHUNK_BYTES);
    const error = await new Promise((resolve) =>
      start + CHUNK_BYTES < bytes.length
        ? parser.write(chunk, resolve)
        : parser.end(chunk, (failure?: unknown) => resolve(failure)),
    );
    for (const record of ready.splice(0)) {
      row += 1;
      lastRowAt = start + CHUNK_BYTES;
      const cells = record.map(tidy);
      // Exports that were joined into one file repeat the header.
      const isHeader = cells.length > 1 && header.titles.every((title, i) => title === cells[i]);
      if (row > header.row && cells.some(Boolean) && !isHeader) yield { row, cells };
    }
    if (error) throw new Problem('invalid_request', `row ${row + 1}: ${describe(error)}`);
    if (start + chunk.length - lastRowAt > LONGEST_ROW_BYTES)
      throw new Problem(
        'invalid_request',
        `row ${row + 1}: it is longer than 256 KiB, or a quotation mark is never closed`,
      );
    await letOthersRun();
  }
}

function describe(error: unknown): string {
  const code = error instanceof CsvError ? error.code : undefined;
  if (code === 'CSV_QUOTE_NOT_CLOSED') return 'a quotation mark is opened and never closed';
  return 'it is not valid CSV; check its quotation marks';
}
