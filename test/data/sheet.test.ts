import { expect, test } from 'vitest';
import { readSheet } from '../../src/users/sheet.js';

const TEXT = 'id,name,email\nzoe,"O’Šea, Zoë",zoe@example.org\n007,Œdipe,\n';
const USERS = [
  { id: 'zoe', displayName: 'O’Šea, Zoë', email: 'zoe@example.org' },
  { id: '007', displayName: 'Œdipe', email: null },
];
const KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA';
const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const separated = (separator) => TEXT.replace(/,(?! )/g, separator);
const WESTERN = latin1(TEXT.replace('’', '\x92').replace('Š', '\x8a').replace('Œ', '\x8c'));
const read = (content, encoding) => readSheet(Buffer.from(content), encoding);

test.each([
  ['UTF-8', TEXT],
  ['a byte-order mark', `\ufeff${TEXT}`],
  ['UTF-16 with tabs', utf16(`\ufeff${separated('\t')}`)],
  ['big-endian UTF-16', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16 without a mark', utf16(TEXT)],
  ['big-endian UTF-16 without a mark', utf16(TEXT).swap16()],
  ['windows-1252, with its letters from 0x80 to 0x9F', WESTERN],
  ['semicolons', separated(';')],
  ["Excel's hint of the separator", `sep=;\r\n${separated(';')}`],
  ['mixed line ends and Ctrl-Z', `${TEXT.replace('\n', '\r').replace('\n', '\r\n')}\x1a`],
  ['no last line end', TEXT.trim()],
  ['other titles in any case', TEXT.replace('id,name,email', 'User ID, DISPLAY_NAME ,E-Mail')],
  ['title and blank rows', `User,,\nStaff; as of "May", 2030\n,,\n\n${TEXT.replace('\n007', '\n \n,,\n007')},,\n`],
  ['spaces around cells', TEXT.replace(/,(?! )/g, ' , ').replace('zoe ', '\u00a0zoe\u200b')],
  ['empty columns at both sides', TEXT.replace(/^(.+)$/gm, ',$1,,')],
  ['accents apart from their letters', TEXT.normalize('NFD')],
  ['a no-break space in a name', TEXT.replace(' Zo', '\u00a0Zo')],
  ['a line break and a tab in a name', TEXT.replace(' Zo', '\r\n\tZo')],
  ['a repeated header', TEXT.replace('007', 'id,name,email\n007')],
  ['zeros kept by a formula', TEXT.replace('007', '="007"')],
])('reads a file with %s', async (_, content) => {
  expect((await read(content)).users).toEqual(USERS);
});

test('says what it assumed and ignored, and takes a named code page', async () => {
  expect((await read(WESTERN)).notes).toEqual([expect.stringContaining('windows-1252, so row 2 has "O’Šea, Zoë"')]);
  expect((await read(WESTERN, 'windows-1252')).notes).toEqual([]);
  expect((await read('id,Room,name\na,7,A')).notes).toEqual(['These columns were ignored: Room']);
  expect((await read('id,Surname\na,A')).notes).toEqual(['These columns were ignored: Surname']);
  const named = async (name, encoding) => (await read(latin1(`id;name\na;${name}`), encoding)).users[0].displayName;
  expect(await named('Dvo\xf8\xe1k', 'windows-1250')).toBe('Dvořák');
  expect(await named('\xc8\xe2\xe0\xed', 'windows-1251')).toBe('Иван');
  expect(await named('\x8e\x52\x93\x63', 'shift_jis')).toBe('山田');
  expect((await read(`\ufeff${TEXT}`, 'windows-1250')).users).toEqual(USERS);
});

test.each([
  ['Login\nuser\nbob', [{ id: 'user' }, { id: 'bob' }]],
  [
    'Surname;First name;uid\nDoe;Jo;jd\nSolo;;s',
    [
      { id: 'jd', displayName: 'Jo Doe' },
      { id: 's', displayName: 'Solo' },
    ],
  ],
  ['id,first name\njd,Jo', [{ id: 'jd' }]],
  ['id,name,email\na,Al "Big" A', [{ id: 'a', displayName: 'Al "Big" A' }]],
  ['id\temail\tname\na\t\tA', [{ id: 'a', email: null, displayName: 'A' }]],
  [
    `id,SSH keys\na,"${KEY} x\n${KEY}; ${KEY}"\nb,`,
    [
      { id: 'a', sshKeys: [`${KEY} x`, KEY, KEY] },
      { id: 'b', sshKeys: [] },
    ],
  ],
])('reads %j', async (content, users) => {
  expect((await read(content)).users).toEqual(users);
});

test.each([
  ['', 'the file is empty'],
  ['alice,Alice\n', 'no row names a column "id"'],
  ['Staff\n\nid,name\n\n', 'no users below the header in row 3'],
  ['ID,Username\n1,a', 'row 1: the columns "ID" and "Username" could both be the id'],
  ['Staff\n\nid,note,email\na,"two\nlines",\n\nb,,nobody', 'row 6: email: must be an e-mail address'],
  ['id,name\na,A\n,B\na,C', 'row 3: id: must not be empty; row 4: the id "a" is also in row 2'],
  ['id,name\na,A\nTotal: 1,', 'row 3: displayName: must not be empty'],
  ['id,email\na,\nPrinted in May', 'row 3: it has 1 cell'],
  ['id,name\na,Doe, Jo', "row 2: it has more cells than the header's 2"],
  ['id,name\na,A\nb,"B\nc,C', 'row 3: a quotation mark is opened and never closed'],
  ['id,note\na,"A\nb,"B"', 'row 2: a quotation mark is not closed'],
  ['id,name\na,\x1b[2J', 'row 2: displayName: must not hold control characters'],
  ['id,name\na,A\0', 'row 2: displayName: must not hold control characters'],
  ['id,name\na,"A\nb,B"', 'row 2: displayName: it seems to hold the rows below'],
  [Buffer.concat([Buffer.from(`${TEXT}a,Éé,\n`), latin1('b,Ren\xe9,')]), 'imported: row 5: displayName: "Ren\ufffd"'],
  ['id,name\n1.23457E+11,A', 'row 2: id: "1.23457E+11" is a number that the spreadsheet has rounded'],
  ['id,name\na,#N/A', `row 2: displayName: "#N/A" is a formula's error`],
  ['id,ssh key\na,secret', 'row 2: sshKeys: must be one OpenSSH public key'],
  [`id\n${'..\n'.repeat(500)}`, 'and at least 95 more'],
  [latin1('id,name\nzo\xeb,Z'), 'row 2: id: "zoë" is how it reads in windows-1252'],
  [latin1('id,name\na,\xc8\xe2\xe0\xed'), 'row 2: displayName: "Èâàí" is how it reads in windows-1252'],
  [latin1('id,name\na,Micha\xb3'), '--encoding'],
  [latin1('id,name\na,Ren\x8ee'), '--encoding'],
  [latin1('id,name\na,Ren\xc3\xa9\nb,Ren\xe9'), 'row 2: displayName: "RenÃ©"'],
  [latin1('\xef\xbb\xbfid,name\na,Ren\xe9'), 'row 2: displayName: "Ren\ufffd" has a character that was lost'],
  [latin1('PK\x03\x04....'), 'a workbook, not CSV'],
  [latin1('\xff\xfe\0\0i\0\0\0'), 'UTF-32'],
  [`id\na\n${','.repeat(500_000)}`, 'row 3: it is longer than 256 KiB'],
  [Buffer.alloc(100), 'not text'],
])('refuses file %#, naming the cause', async (content, words) => {
  await expect(read(content)).rejects.toThrow(words);
});
