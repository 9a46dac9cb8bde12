import { createReadStream } from 'node:fs';
import type { Command } from 'commander';
import { api, notAFrontDoor } from './client.js';
import { printable, printJson, reasonOf } from './terminal.js';
import { verb, wantsJson } from './verbs.js';

/** The server's bound. It would hang up on a larger file before we had read its reason. */
const MAX_MIB = 64;

export function addUserImportCommand(user: Command): void {
  const command = verb(
    user,
    'import <file>',
    'add and update users from a CSV file, all or none; - reads standard input',
    'user import staff.csv --dry-run',
    'user import staff.csv --encoding windows-1250',
  )
    .option('--dry-run', 'check and count, but change nothing')
    .option('--encoding <name>', 'the code page of a file that is not Unicode (default: windows-1252)')
    .addHelpText('after', '\nThe header row names the columns: id, and any of name, email and ssh keys.');
  command.action(async (file: string, query: { dryRun?: boolean; encoding?: string }) => {
    const headers = { 'content-type': 'text/csv' };
    const result = await api('POST', '/users/import', { query, headers, body: await read(file) });
    if (wantsJson(command)) return printJson(result);
    const { created, updated, unchanged, notes } = result;
    if (!Array.isArray(notes)) throw notAFrontDoor();
    for (const note of notes) console.error(printable(String(note)));
    const counts = `${created} created, ${updated} updated, ${unchanged} unchanged`;
    console.log(
      printable(query.dryRun ? `A dry run, which changed nothing. It would be: ${counts}.` : `Users: ${counts}.`),
    );
  });
}

async function read(file: string): Promise<Buffer> {
  const parts: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      length += chunk.length;
      if (length > MAX_MIB * 2 ** 20) throw new Error(`it is larger than ${MAX_MIB} MiB; split it`);
      parts.push(chunk);
    }
  } catch (error) {
    throw new Error(`cannot read ${file}: ${reasonOf(error)}`);
  }
  return Buffer.concat(parts, length);
}
