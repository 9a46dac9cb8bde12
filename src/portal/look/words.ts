// How facts are put to people.
import type { Permission, ProtocolName } from '../../ocm/index.js';

export const RIGHTS: Record<Permission, string> = {
  view: 'View in the app',
  read: 'Read',
  write: 'Write',
  create: 'Add files',
  update: 'Change files',
  delete: 'Delete files',
  share: 'Ask to share further',
};

export const WAYS = { webdav: 'Files (WebDAV)', webapp: 'Web app', ssh: 'SSH' };

export function waysOf(protocols: readonly ProtocolName[]): string {
  return protocols.map((protocol) => WAYS[protocol]).join(', ');
}

export function rightsOf(permissions: readonly Permission[]): string {
  const list = permissions.map((right) => RIGHTS[right].toLowerCase()).join(', ');
  return capital(list) || 'No rights';
}

/** Such as "3 May 2030". In UTC, since a page without script cannot know the reader's zone. */
export function day(time: string | Date): string {
  return new Date(time).toUTCString().replace(/^\w+, 0?| \d\d:.*/g, '');
}

/** The line about a share in a list. */
export function termsOf(share: { permissions: Permission[]; createdAt: string; expiresAt: string | null }): string {
  const until = share.expiresAt ? ` · until ${day(share.expiresAt)}` : '';
  return `${rightsOf(share.permissions)} · ${day(share.createdAt)}${until}`;
}

export function size(bytes: number): string {
  const units = ['bytes', 'kB', 'MB', 'GB', 'TB', 'PB'];
  const step = Math.min(Math.floor(Math.log10(Math.max(bytes, 1) * 1.0005) / 3), units.length - 1);
  return bytes === 1 ? '1 byte' : `${Number((bytes / 1000 ** step).toPrecision(3))} ${units[step]}`;
}

/** Without the characters that could hide or reorder text, as in a file that only seems to end in ".pdf". */
export function plain(text: string): string {
  return text.replace(/[\t\r\n]+/g, ' ').replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, '\ufffd');
}

/** A problem's message as a sentence, less what only an operator can use. Host names keep their case. */
export function sentence(message: string): string {
  const text = plain(message)
    .replace(/; (see|add one with) "frontdoor [^"]*"/g, '')
    .replace(/^\w+ at the Protocol Server /, 'asking the storage ')
    .replace(/https?:\/\/\S+ answered (?:\d+ (?="))?/, 'it answered ');
  return (/^\p{L}+[ ,:]/u.test(text) ? capital(text) : text).replace(/(?<![.?])$/, '.');
}

export function capital(text: string): string {
  return text.replace(/^./, (first) => first.toUpperCase());
}

/** A path on our own origin, with those of the parameters that have a value. */
export function href(path: string, parameters: Record<string, string | null | undefined>): string {
  const given = Object.entries(parameters).flatMap(([name, value]): [string, string][] =>
    value ? [[name, value]] : [],
  );
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}
