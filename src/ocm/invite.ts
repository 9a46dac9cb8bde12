import { z } from 'zod';
import { parseAddress, type Server, serverField } from './address.js';
import { boundedText, idText, isUuid, parseAs } from './fields.js';
import { MAX_PASTED_LENGTH, parsePastedServer, unwrap, withoutInvisible, withoutMailQuoting } from './pasted.js';
import { parseWebUrl } from './url.js';

const MAX_WORDS = 400;
/** The most lines that one invite is wrapped over. */
const MAX_PARTS = 12;

export interface Invite {
  readonly token: string;
  readonly server: Server;
}

export function formatInvite({ token, server }: Invite): string {
  return Buffer.from(`${token}@${server}`).toString('base64url');
}

/**
 * Reads an invite as people paste it: a string in either base64 alphabet, padded or not, a plain `token@server`, or a
 * link. It may be quoted, wrapped over several lines, or stand within other text.
 */
export function parseInvite(text: string): Invite | undefined {
  if (text.length > MAX_PASTED_LENGTH) return undefined;
  const paragraphs = withoutMailQuoting(withoutInvisible(text))
    .replaceAll('&amp;', '&')
    .trim()
    .split(/\n\s*\n/)
    .map(wordsOf);
  if (paragraphs.flat().length > MAX_WORDS) return undefined;
  for (const words of paragraphs) {
    for (let start = 0; start < words.length; start += 1) {
      const readings = readingsFrom(words, start, paragraphs.length === 1);
      const [longest, shorter] = readings;
      // A wrong reading could send the token to another host.
      if (longest) return shorter && longest.endsInName ? undefined : longest.invite;
    }
  }
  return undefined;
}

interface Word {
  readonly text: string;
  readonly fillsLine: boolean;
}

function wordsOf(paragraph: string): Word[] {
  return paragraph.split('\n').flatMap((line) => {
    const texts = line.trim().split(/\s+/);
    return texts.map((text) => ({ text, fillsLine: texts.length === 1 }));
  });
}

/** The invites that begin at a word, the longest first: the first part of a wrapped invite is often a valid one too. */
function readingsFrom(words: readonly Word[], start: number, isOnlyParagraph: boolean) {
  const readings: { invite: Invite; endsInName: boolean }[] = [];
  let joined = '';
  for (const [offset, { text, fillsLine }] of words.slice(start, start + MAX_PARTS).entries()) {
    const isAll = isOnlyParagraph && start === 0 && offset === words.length - 1;
    if (offset > 0 && !fillsLine && !isAll && /^\p{Lu}?\p{Ll}+[,.:;!?]*$/u.test(text)) break;
    joined += text;
    const invite = parseWord(joined, !isAll);
    if (invite) readings.unshift({ invite, endsInName: /^\p{Lu}\p{Ll}{3,}[,.!]?$/u.test(text) });
  }
  return readings;
}

/** Among other words, `token@server` would be taken for an e-mail address, and a short word could decode by chance. */
function parseWord(pasted: string, amongOthers = false): Invite | undefined {
  const word = parseWebUrl(pasted) ? pasted : unwrap(pasted);
  const link = parseWebUrl(/^[^/@]+\/[^@]*[?&]token=/.test(word) && !word.includes('://') ? `https://${word}` : word);
  if (link) return parseLink(link);
  if (!word.includes('@')) {
    const invite = parseString(word.replace(/%3D/gi, '='));
    return amongOthers && !invite?.server.match(/[.:]/) ? undefined : invite;
  }
  // Reva and its forks show an invite so, with a UUID as the token.
  const address = amongOthers ? undefined : parseAddress(word);
  return address && isUuid(address.user) ? { token: address.user, server: address.server } : undefined;
}

function parseLink(link: URL, unwrapped = false): Invite | undefined {
  const { searchParams } = link;
  // Mail filters put the real link into a parameter of their own.
  const inner = !searchParams.has('token') && parseWebUrl(searchParams.get('url') ?? searchParams.get('q') ?? '');
  if (inner && !unwrapped) return parseLink(inner, true);
  // A token is opaque, so punctuation is taken off only one that looks generated.
  const token = idText().safeParse(searchParams.get('token')?.replace(/^([\w-]{16,})[.,;:!?)]+$/, '$1')).data;
  const server = parsePastedServer(searchParams.get('providerDomain') ?? link.host);
  return token && server ? { token, server } : undefined;
}

function parseString(text: string): Invite | undefined {
  if (!/^[\w+/-]+={0,2}$/.test(text)) return undefined;
  const bytes = Buffer.from(text, 'base64');
  const decoded = bytes.toString();
  const address = bytes.equals(Buffer.from(decoded)) ? parseAddress(decoded) : undefined;
  return address && { token: address.user, server: address.server };
}

const optionalText = boundedText()
  .nullish()
  .transform((text) => text ?? '');

const party = z.object({ userID: idText(), email: optionalText, name: optionalText });
const acceptance = party.extend({ recipientProvider: serverField, token: idText() });

/** One side of an invite, as that side describes itself. */
export type InviteParty = z.output<typeof party>;
export type InviteAcceptance = z.output<typeof acceptance>;

export function readInviteAcceptance(body: unknown): InviteAcceptance {
  return parseAs(acceptance, body);
}

/** The inviter in the answer to an acceptance, if the answer names one. */
export function readInviter(body: unknown): InviteParty | undefined {
  return party.safeParse(body).data;
}
