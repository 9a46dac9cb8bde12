import { type Command, InvalidArgumentError, Option } from 'commander';
import { api, type Json, notAFrontDoor, type Refusal } from './client.js';
import { printFields, printJson, printTable } from './terminal.js';

const PAGE_SIZE = 1000;
const DEFAULT_ROWS = 100;

export function example(command: Command, ...lines: string[]): Command {
  const heading = lines.length > 1 ? 'Examples' : 'Example';
  return command.addHelpText('after', `\n${heading}:\n${lines.map((line) => `  frontdoor ${line}`).join('\n')}`);
}

/** Adds a command. Its help has an example, which starts after "frontdoor". */
export function verb(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  return example(parent.command(usage).description(description), ...examples);
}

export const wantsJson = (command: Command): boolean => command.optsWithGlobals().json === true;

/** Makes the command print the one thing that `call` returns. `call` gets the arguments, then the options. */
export function showing<Args extends unknown[]>(command: Command, call: (...args: Args) => Promise<Json>): void {
  command.action(async (...args) => (wantsJson(command) ? printJson : printFields)(await call(...(args as Args))));
}

/** Makes the command list a collection. Its own options are the filter. */
export function listing(command: Command, route: string, columns: readonly string[], whenEmpty: string): void {
  command
    .option('--limit <rows>', 'the most rows to print', wholeNumber, DEFAULT_ROWS)
    .option('--all', 'print every row')
    .option('--cursor <next>', 'go on after an earlier page')
    .action(async ({ limit, all, cursor, ...filter }) => {
      const most = all ? Infinity : limit;
      const items: Json[] = [];
      let next: string | undefined = cursor;
      do {
        const page = await api('GET', route, {
          query: { ...filter, cursor: next, limit: Math.min(most - items.length, PAGE_SIZE) },
        });
        if (!Array.isArray(page.items)) throw notAFrontDoor();
        items.push(...page.items);
        next = typeof page.next === 'string' ? page.next : undefined;
      } while (next && items.length < most);
      if (wantsJson(command)) return printJson({ items, next: next ?? null });
      if (items.length === 0) return console.log(whenEmpty);
      printTable(items, columns);
      if (next) console.error('There are more; add --all to see them.');
    });
}

/** The API's fields whose options have another name. */
const OPTION_OF_FIELD: Record<string, string> = {
  collectionId: 'collection',
  displayName: 'name',
  expiresAt: 'expires',
  'idempotency-key': 'idempotencyKey',
  reprovisionSeconds: 'reprovision',
  resourceType: 'type',
  shareWith: 'with',
  sshKeys: 'sshKey',
  waitSeconds: 'wait',
};

/** For a command that has the option: words of a refusal, and what to say in their place. */
const HINTS: readonly (readonly [option: string, said: RegExp, better: string])[] = [
  ['force', /force the removal/, '$& with --force'],
  ['mfa', /assert it with "mfa"/, 'assert it with --mfa'],
  ['pairing', /name one as "pairing"/, 'name one with --pairing'],
  ['sshKey', /must be one OpenSSH public key[^;]*"/, '$&; for a file, give "$$(cat FILE)"'],
  ['type', /it is a (file|folder), but is shared as a \w+"?/, '$&; use --type $1'],
  ['group', /answered \d+ "there is no user .* here"/, '$&; for a group, add --group'],
];

/** What the API said, with the command's flags in place of the API's fields. */
export function inTermsOf(command: Command, { code, message }: Refusal): string {
  const flagOf = (name: string) => command.options.find((option) => option.attributeName() === name)?.long;
  const withFlag = (field: string) =>
    field
      .split('.')
      .map((part) => flagOf(OPTION_OF_FIELD[part] ?? part))
      .findLast(Boolean) ?? field;
  const text = code === 'invalid_request' ? message.replace(/(?<=^|; )[\w.-]+(?=: )/g, withFlag) : message;
  return HINTS.reduce((sofar, [option, said, better]) => (flagOf(option) ? sofar.replace(said, better) : sofar), text);
}

export function stateOption(...states: string[]): Option {
  return new Option('--state <state>', 'only those in this state').choices(states);
}

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

export function zeroOrMore(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

/** Reads a comma-separated or repeated option, and refuses what is not among any `choices`. */
export function listOf(...choices: string[]) {
  return (text: string, earlier: string[] = []): string[] => {
    const values = text.split(',').map((value) => value.trim());
    if (choices.length > 0 && values.some((value) => !choices.includes(value))) {
      throw new InvalidArgumentError(`Choose from ${choices.join(', ')}.`);
    }
    return [...earlier, ...values];
  };
}

export const rights = listOf('view', 'read', 'write', 'share', 'create', 'update', 'delete');

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

const SPAN = /^(\d{1,6})([smhdw])$/;

/** The seconds in a span such as `90m`. */
export function span(text: string): number {
  const [, count, unit = ''] = SPAN.exec(text) ?? [];
  if (!count) throw new InvalidArgumentError('Give a span such as 30s, 90m, 12h or 7d.');
  return Number(count) * (UNIT_SECONDS[unit] ?? 0);
}

/** A time as the API takes it, from a span such as `7d`, a date (its end, in UTC) or an RFC 3339 time. */
export function moment(text: string): string {
  if (SPAN.test(text)) return new Date(Date.now() + span(text) * 1000).toISOString();
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return `${text}T23:59:59Z`;
  if (/^\d{4}-\d\d-\d\dT/.test(text)) return text;
  throw new InvalidArgumentError('Give a span such as 12h or 7d, a date, or a time such as 2030-01-31T12:00:00Z.');
}
