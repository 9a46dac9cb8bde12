// From a spreadsheet's rows to users.
import { z } from 'zod';
import { excerpt, Problem, sshKeyField } from '../ocm/index.js';
import { type Field, findHeader, type Header, rowsBelow } from './sheet-table.js';
import { decodeSheet, looksWestern, USUAL_CODE_PAGE } from './sheet-text.js';
import { MAX_SSH_KEYS, userIdField, userInput } from './users.js';

export const MAX_SHEET_BYTES = 64 * 1024 * 1024;
const MAX_USERS = 500_000;
/** Reading stops at this many faults. */
const MAX_FAULTS = 100;
const FAULTS_IN_MESSAGE = 5;

/** What a row does not have is undefined, and stays as it is. */
const sheetUser = z.object({
  id: userIdField,
  displayName: userInput.shape.displayName
    .refine((name) => !/\p{Cc}/u.test(name), 'must not hold control characters')
    .optional(),
  email: userInput.shape.email,
  sshKeys: z.array(sshKeyField).max(MAX_SSH_KEYS).optional(),
});
export type SheetUser = z.infer<typeof sheetUser>;

export interface Sheet {
  readonly users: SheetUser[];
  readonly encoding: string;
  /** What the operator should know about how it was read. */
  readonly notes: string[];
}

const NOT_ASCII = /\P{ASCII}/u;
const NAME_ENCODING = 'name the encoding, as with --encoding windows-1250, or save the file as "CSV UTF-8"';

/** Reads all of a file, or refuses it naming the rows at fault. */
export async function readSheet(bytes: Buffer, givenEncoding?: string): Promise<Sheet> {
  const { text, encoding, assumed } = decodeSheet(bytes, givenEncoding);
  const header = findHeader(text);
  const users: SheetUser[] = [];
  const rowOf = new Map<string, number>();
  const faults: { row: number; cause: string }[] = [];
  let guess: string | undefined;
  for await (const { row, cells } of rowsBelow(header, text)) {
    const user = shapeFault(header, cells) ?? textFault(header, cells, assumed) ?? readUser(header, cells);
    const earlier = typeof user === 'string' ? undefined : rowOf.get(user.id);
    if (typeof user === 'string') faults.push({ row, cause: user });
    else if (earlier) faults.push({ row, cause: `the id "${excerpt(user.id)}" is also in row ${earlier}` });
    else {
      rowOf.set(user.id, row);
      users.push(user);
      if (assumed && NOT_ASCII.test(user.displayName ?? ''))
        guess ??= `row ${row} has "${excerpt(user.displayName ?? '')}"`;
    }
    if (faults.length === MAX_FAULTS) break;
    if (users.length > MAX_USERS) throw new Problem('too_large', `the file has more than ${MAX_USERS} users; split it`);
  }
  if (faults.length > 0) throw refusal(faults);
  if (users.length === 0)
    throw new Problem('invalid_request', `there are no users below the header in row ${header.row}`);

  const { titles, fields } = header;
  const halves = fields.filter((field) => field === 'firstName' || field === 'lastName');
  const ignored = titles.filter(
    (title, i) => title && (!fields[i] || (halves.length === 1 && fields[i] === halves[0])),
  );
  const notes = [
    ...(guess ? [`The file was read as ${encoding}, so ${guess}. If that is wrong, ${NAME_ENCODING}.`] : []),
    ...(ignored.length > 0 ? [`These columns were ignored: ${excerpt(ignored.join(', '))}`] : []),
  ];
  return { users, encoding, notes };
}

function refusal(faults: readonly { row: number; cause: string }[]): Problem {
  const named = faults.slice(0, FAULTS_IN_MESSAGE).map(({ row, cause }) => `row ${row}: ${cause}`);
  const rest = faults.length - named.length;
  const more = rest > 0 ? `; and ${faults.length === MAX_FAULTS ? 'at least ' : ''}${rest} more` : '';
  return new Problem('invalid_request', `no user was imported: ${named.join('; ')}${more}`, { members: { faults } });
}

function shapeFault({ titles, separator }: Header, cells: readonly string[]): string | undefined {
  // So the parser gives a cell whose open quotation mark has swallowed the rows below.
  if (cells.some((cell) => /^"[^\r\n]*[\r\n]/.test(cell))) return 'a quotation mark is not closed where its cell ends';
  const width = titles.findLastIndex(Boolean) + 1;
  if (cells.slice(titles.length).some(Boolean))
    return `it has more cells than the header's ${width}; a cell that holds ${JSON.stringify(separator)} needs quotation marks`;
  // Some programs leave out the empty cells at the end of a row. A lone cell is a note, or has another separator.
  return cells.length === 1 && width > 1 ? `it has 1 cell, and the header has ${width}` : undefined;
}

/** What an encoding or a spreadsheet has done to a cell. */
function textFault({ fields }: Header, cells: readonly string[], assumed: boolean): string | undefined {
  for (const [i, field] of fields.entries()) {
    const cell = cells[i];
    if (!field || !cell) continue;
    const fault = (why: string) => `${field}: "${excerpt(cell)}" ${why}`;
    if (cell.includes('\ufffd')) return fault('has a character that was lost, or that is not in this encoding');
    // A second import can mend a name, but not an id.
    if (assumed && NOT_ASCII.test(cell) && (field === 'id' || !looksWestern(cell)))
      return fault(`is how it reads in ${USUAL_CODE_PAGE}, which is a guess; ${NAME_ENCODING}`);
    if (/^#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!|NUM!|NULL!)$/.test(cell)) return fault("is a formula's error");
    if (field === 'id' && /^\d([.,]\d+)?E\+\d+$/.test(cell))
      return fault('is a number that the spreadsheet has rounded; format the column as text');
  }
  return undefined;
}

/** The user, or what is wrong with the row. */
function readUser({ fields, separator }: Header, cells: readonly string[]): SheetUser | string {
  const cell = (field: Field) => cells[fields.indexOf(field)];
  const parts = [cell('firstName'), cell('lastName')];
  // Half a name must not replace a whole one.
  const joined = parts.includes(undefined) ? undefined : parts.filter(Boolean).join(' ');
  const name = cell('displayName') || (joined ?? cell('displayName'));
  if (
    name
      ?.split(/[\r\n]/)
      .slice(1)
      .some((line) => line.includes(separator))
  )
    return 'displayName: it seems to hold the rows below; check its quotation marks';
  const email = cell('email');
  const { data, error } = sheetUser.safeParse({
    id: cell('id') ?? '',
    // An id is compared byte for byte, so only the name is brought into one form.
    displayName: name?.normalize().replace(/[ \t\r\n\u00a0\u202f]+/g, ' '),
    email: email === '' ? null : email,
    sshKeys: cell('sshKeys')
      ?.split(/[\r\n,;][ \t]*(?=(?:ssh|ecdsa|sk)-)/)
      .filter((key) => key.trim()),
  });
  if (data) return data;
  const [issue] = error.issues;
  return `${String(issue?.path[0])}: ${issue?.message}`;
}
