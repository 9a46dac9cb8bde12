// From the bytes that a spreadsheet saved to text.
import { isUtf8 } from 'node:buffer';
import { Problem, textAs } from '../ocm/index.js';

/** What Excel's plain "CSV" is in Western Europe and the Americas. */
export const USUAL_CODE_PAGE = 'windows-1252';

export interface SheetText {
  readonly text: string;
  readonly encoding: string;
  /** Neither the file nor the caller said which code page it is. */
  readonly assumed: boolean;
}

export const encodingField = textAs((label) => {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}, 'must be an encoding such as utf-8, windows-1250, windows-1251, macintosh or shift_jis');

const bad = (message: string) => new Problem('invalid_request', message);
const SAVE_AS = 'save it as "CSV UTF-8"';

export function decodeSheet(bytes: Buffer, given?: string): SheetText {
  const start = bytes.toString('hex', 0, 4);
  if (start === '504b0304' || start === 'd0cf11e0') throw bad(`the file is a workbook, not CSV; ${SAVE_AS}`);
  if (start === 'fffe0000' || start === '0000feff') throw bad(`the file is in UTF-32; ${SAVE_AS}`);
  const known =
    marked(start) ?? given ?? unmarkedUtf16(bytes) ?? (isUtf8(bytes) || isDamagedUtf8(bytes) ? 'utf-8' : undefined);
  const encoding = known ?? USUAL_CODE_PAGE;
  const decoder = new TextDecoder(encoding);
  // Without `stream`, Node 20 reads windows-1252 as Latin-1, and so loses € ’ Š Œ and the others from 0x80 to 0x9F.
  const text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  if (/^[^\r\n]*\0/.test(text.slice(0, 1024))) throw bad(`the file is not text; ${SAVE_AS}`);
  // Old Windows programs end a file with Ctrl-Z.
  return { text: text.endsWith('\x1a') ? text.slice(0, -1) : text, encoding, assumed: known === undefined };
}

function marked(start: string): string | undefined {
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (start.startsWith('fffe')) return 'utf-16le';
  return start.startsWith('feff') ? 'utf-16be' : undefined;
}

/** Its ASCII characters, such as separators and line ends, each have a zero byte, which no other text has. */
function unmarkedUtf16(bytes: Buffer): string | undefined {
  const zeros = [...bytes.subarray(0, 1024).entries()].filter(([, byte]) => byte === 0);
  if (zeros.length < 2) return undefined;
  return zeros.filter(([place]) => place % 2 === 1).length * 2 > zeros.length ? 'utf-16le' : 'utf-16be';
}

/** In a code page, few bytes happen to make a character of UTF-8. */
function isDamagedUtf8(bytes: Buffer): boolean {
  const characters = bytes.toString('utf8', 0, 2 ** 20).match(/\P{ASCII}/gu) ?? [];
  return characters.filter((character) => character === '\ufffd').length * 4 < characters.length;
}

/** What other code pages turn into: signs within words or in no name at all, runs of accents, and stray capitals. */
const ODD_SIGN = /[^\p{ASCII}\p{Script=Latin}’‘“”«»–—€°©®·…\u00a0]|[ƒªº]|\p{L}[‘“”«»€°©®…]\p{L}/u;
const ODD_LETTERS = /[À-ÿ]{4}|\p{Ll}[À-ÞŠŽŒŸ]|[ÂÃÅ][^\p{ASCII}\p{L}]/u;

/** Whether text that was read in the usual code page looks as if it had been written in that one. */
export function looksWestern(text: string): boolean {
  return !ODD_SIGN.test(text) && !ODD_LETTERS.test(text);
}
