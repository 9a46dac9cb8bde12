/** Controls, line separators and the marks that reorder text: what could rewrite or disguise a terminal's output. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

const escapeCharacter = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Text from anyone, as one harmless line. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

/** The text in a form that can be pasted into a shell. */
export function shellWord(text: string): string {
  return /^[\w./:,@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** How a printed command starts. Under npm or npx, `frontdoor` may not be on the user's path. */
export const commandName = () => (process.env.npm_command ? 'npx frontdoor' : 'frontdoor');

/** Says why, and exits without waiting: the database driver leaves its socket open after some failed logins. */
export function fail(reason: string): void {
  process.stderr.write(`frontdoor: ${printable(reason)}\n`, () => process.exit(1));
}

/** An error's message, less the call and path that Node adds: the path may be that of a partial file. */
export const reasonOf = (error: unknown): string =>
  error instanceof Error ? error.message.replace(/, \w+ '.*/s, '') : String(error);

export const cannot = (what: string, file: string) => (error: unknown) => {
  throw new Error(`cannot ${what} ${file}: ${reasonOf(error)}`);
};

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2).split('\n').map(printable).join('\n'));
}

function cell(value: unknown): string {
  if (value === null || value === undefined || value === '') return '-';
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (Array.isArray(value)) return value.map(cell).join(',') || '-';
  return printable(typeof value === 'object' ? JSON.stringify(value) : String(value));
}

export function printRows(rows: readonly (readonly unknown[])[]): void {
  const cells = rows.map((row) => row.map(cell));
  const widths = cells.reduce<number[]>((most, row) => row.map(({ length }, i) => Math.max(length, most[i] ?? 0)), []);
  const lines = cells.map((row) =>
    row
      .map((text, i) => text.padEnd(widths[i] ?? 0))
      .join('  ')
      .trimEnd(),
  );
  console.log(lines.join('\n'));
}

export function printTable(items: readonly Record<string, unknown>[], columns: readonly string[]): void {
  const headings = columns.map((name) => name.replace(/[A-Z]/g, ' $&').toUpperCase());
  printRows([headings, ...items.map((item) => columns.map((name) => item[name]))]);
}

export function printFields(item: object): void {
  printRows(Object.entries(item).filter(([, value]) => value !== null));
}
