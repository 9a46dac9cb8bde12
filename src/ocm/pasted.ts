// Normalizes the addresses and servers that people type or paste. Text from peers never passes through here.
import { unescape as decodeName } from 'node:querystring';
import { z } from 'zod';
import { formatAddress, type OcmAddress, parseAddress, parseServer, type Server } from './address.js';
import { textAs } from './fields.js';

/** Longer text is no address, invite or path. The limit also bounds the time that the patterns below can take. */
export const MAX_PASTED_LENGTH = 8192;

/** What mail and chat programs insert to break lines or set direction. The joiners are left out: names use them. */
const INVISIBLE = /[\u00ad\u200b\u2060\ufeff\p{Bidi_Control}]/gu;
export const QUOTES = ['""', "''", '``', '“”', '„“', '‘’', '«»'];
const ENCLOSING = [...QUOTES, '<>', '()', '[]', '**'];
/** The pages of the known products, and ours. Any other path is taken for the folder that a server is installed in. */
const PAGE = /\/(?:index\.php|apps\/[^/]+|files\/spaces|settings\/(?:user|admin))(?:\/.*)?$/;
const PAGE_OF_URL = /\/(?:login|received|shares|contacts|requests|account|wayf)(?:\/.*)?$/;

export function withoutInvisible(text: string): string {
  return text.replace(INVISIBLE, '').replace(/[\u00a0\u202f]/g, ' ');
}

/** Takes off the `>` with which mail programs quote lines. */
export function withoutMailQuoting(text: string): string {
  return text.replace(/^[ \t]*>[> \t]*/gm, '');
}

/** Takes off surrounding white space, quotation marks and brackets. */
export function unquote(text: string, pairs = ENCLOSING): string {
  let inner = withoutInvisible(text).trim();
  while (inner.length > 1 && pairs.includes(`${inner[0]}${inner.at(-1)}`)) inner = inner.slice(1, -1).trim();
  return inner;
}

/** The same for something that cannot end in punctuation, so that any there belongs to the sentence around it. */
export function unwrap(text: string): string {
  const withoutPunctuation = (some: string) => some.replace(/(?<![.,;:!?\s])[.,;:!?\s]+$/, '');
  return withoutPunctuation(unquote(withoutPunctuation(withoutInvisible(text))));
}

/** The bare address in `Name <address>`, a `mailto:` link, or a chat's form of either. */
export function unwrapMailbox(text: string): string {
  if (text.length > MAX_PASTED_LENGTH) return text;
  const label = /^\s*\p{L}[\p{L} -]*:\s+/u;
  const whole = unwrap(withoutMailQuoting(text).replace(label, '').replaceAll('＠', '@'));
  const inner = /^[^<>]*<([^<>]+)>$/.exec(whole)?.[1] ?? /^\[[^\]]*\]\((mailto:[^()]+)\)$/i.exec(whole)?.[1] ?? whole;
  const linked = /^mailto:([^?|]*)/i.exec(inner)?.[1];
  // A selection may have caught only the opening mark.
  return unquote(linked === undefined ? inner : decodeName(linked)).replace(/^(?:<(?!.*>)|["“„](?!.*["“”]))/, '');
}

/** A server, also as the address bar of a browser shows it while one of its pages is open. */
export function parsePastedServer(text: string): Server | undefined {
  if (text.length > MAX_PASTED_LENGTH) return undefined;
  const bare = unwrap(text);
  const [, scheme, host, path = ''] = /^(https?:\/\/)?([^/?#]*)([^?#]*)/i.exec(bare) ?? [];
  if (!scheme && !PAGE.test(path)) return parseServer(bare);
  return parseServer(host + path.replace(PAGE, '').replace(PAGE_OF_URL, ''));
}

export interface PastedAddress extends OcmAddress {
  /** The text read byte for byte, where that is another address. A peer may have given a contact such an id. */
  readonly verbatim?: OcmAddress;
}

/** White space alone does not show it before unwrapping: mail programs write `bob@host <bob@host>`. */
function holdsSeveral(text: string): boolean {
  return /@[\w.:-]+>?\s*[,;][^@]+@/.test(text) || /@[\w.:-]+>?\s[^@]*[^@\s]@/.test(unwrapMailbox(text));
}

function parsePastedAddress(text: string): PastedAddress | undefined {
  // Nextcloud offers a user's address as a link of this form.
  const bare = unwrapMailbox(text).replace(/^https:\/\/nextcloud\.com\/(?:sharing|federation)\/?#/, '');
  const at = bare.lastIndexOf('@');
  const server = at > 0 && parsePastedServer(bare.slice(at + 1));
  const address = server ? parseAddress(`${bare.slice(0, at).trimEnd()}@${server}`) : undefined;
  const verbatim = parseAddress(text);
  return address && verbatim && formatAddress(verbatim) !== formatAddress(address) ? { ...address, verbatim } : address;
}

export const pastedAddressField = z
  .string()
  .max(MAX_PASTED_LENGTH, { error: 'is too long for an OCM address', abort: true })
  .refine((text) => !holdsSeveral(text), 'holds several addresses; give one at a time')
  .pipe(textAs(parsePastedAddress, 'must be an OCM address such as alice@cloud.example.org'));

export const pastedServerField = textAs(
  parsePastedServer,
  'must be a server such as cloud.example.org or cloud.example.org:8443',
);
