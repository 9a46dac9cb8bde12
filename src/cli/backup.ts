import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, createWriteStream } from 'node:fs';
import { open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { addAbortSignal, type Writable } from 'node:stream';
import type { Command } from 'commander';
import { stopRequested } from './signals.js';
import { cannot, printable, printJson } from './terminal.js';
import { verb, wantsJson } from './verbs.js';

const WHERE = '\nIt works on the database itself: that of DATABASE_URL, or else the one in OCM_DATA_DIR.';

export function addBackupCommands(program: Command): void {
  addBackupCommand(program);
  addRestoreCommand(program);
  addSecretKeyCommand(program);
}

function addBackupCommand(program: Command): void {
  const command = verb(
    program,
    'backup <file>',
    'write the whole database to one file, or with - to standard output',
    'backup frontdoor.backup',
    'backup - > frontdoor.backup',
  )
    .option('--force', 'replace the file if it exists')
    .addHelpText('after', WHERE);
  command.action(async (file: string, { force = false }) => {
    if (file === '-' && process.stdout.isTTY) command.error('error: a backup is binary; send it to a file or a pipe');
    const { backUp, readStorageSettings } = await import('../backup/index.js');
    const storage = readStorageSettings(process.env);
    const summary = await interruptible((signal) => {
      const write = (output: Writable) =>
        backUp(storage, output, signal).catch((error: NodeJS.ErrnoException) => {
          throw error.syscall === 'write' ? new Error(`the backup was not finished: ${error.message}`) : error;
        });
      // Here, a reader that leaves early is a failure.
      return file === '-' ? write(process.stdout.removeAllListeners('error')) : saveWhole(file, force, write);
    });
    const key =
      storage.databaseUrl || storage.secretKey
        ? 'OCM_SECRET_KEY'
        : `the key in ${join(storage.dataFolder, 'secret-key')}`;
    const text = `Backed up ${tally(summary.rows)}. To restore them you also need ${key}, which is not in the backup.`;
    if (file === '-') console.error(text);
    else report(command, summary, text);
  });
}

function addRestoreCommand(program: Command): void {
  const command = verb(
    program,
    'restore <file>',
    'fill the database from a backup, or with - from standard input',
    'restore frontdoor.backup',
    'restore frontdoor.backup --check',
  )
    .option('--force', 'replace the data that the database holds')
    .option('--check', 'only read the file through, and try the secret key on it')
    .addHelpText('after', WHERE);
  command.action(async (file: string, { force = false, check = false }) => {
    const { checkBackup, readStorageSettings, restore } = await import('../backup/index.js');
    const storage = readStorageSettings(process.env);
    const found = file === '-' ? undefined : await stat(file).catch(cannot('read', file));
    if (found?.isDirectory()) throw new Error(`${file} is a folder, and a backup is one file`);
    await interruptible(async (signal) => {
      const input = () => addAbortSignal(signal, file === '-' ? process.stdin : createReadStream(file));
      // What can be read twice is checked first, so that a bad file never holds up a running server.
      const checked = (check || found?.isFile()) && (await checkBackup(storage, input()));
      if (check && checked)
        return report(
          command,
          checked,
          `The backup of ${checked.createdAt} is whole and the key fits: ${tally(checked.rows)}.`,
        );
      const done = await restore(storage, input(), { force });
      const leftOut = done.leftOut.length > 0 ? ` Left out, as not the server's own: ${done.leftOut.join(', ')}.` : '';
      report(command, done, `Restored ${tally(done.rows)}, as of ${done.createdAt}.${leftOut}`);
    });
  });
}

function addSecretKeyCommand(program: Command): void {
  const group = verb(program, 'secret-key', 'the key that encrypts secrets in the database', 'secret-key change');
  const command = verb(group, 'change', 'encrypt them under a new key, while no server runs', 'secret-key change');
  command.addHelpText(
    'after',
    `  OCM_SECRET_KEY_FILE=old.key OCM_NEW_SECRET_KEY_FILE=new.key frontdoor secret-key change
${WHERE}
A key that was generated in the data folder is replaced there, by default with a new random one.`,
  );
  command.action(async () => {
    const { changeSecretKey } = await import('../backup/index.js');
    const change = await interruptible((signal) => changeSecretKey(process.env, signal));
    const done = change.changed ? `Encrypted ${change.values} values anew.` : 'The database has the new key already.';
    const next = change.keptIn
      ? `The new key is in ${join(change.keptIn, 'secret-key')}, and the old one beside it.`
      : 'Now give every server the new key as OCM_SECRET_KEY.';
    report(command, change, `${done} ${next} Earlier backups need the old key.`);
  });
}

function report(command: Command, result: object, text: string): void {
  if (wantsJson(command)) printJson(result);
  else console.log(printable(text));
}

function tally(rows: Record<string, number>): string {
  const counts = Object.values(rows);
  return `${counts.reduce((sum, count) => sum + count, 0)} rows of ${counts.length} tables`;
}

/** Lets work tidy up after Ctrl-C: it may have started the embedded database, or begun a file. */
async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const stopping = new AbortController();
  stopRequested().then(() => stopping.abort());
  return work(stopping.signal).catch((error: unknown) => {
    throw error instanceof Error && error.name === 'AbortError' ? new Error('interrupted; nothing was changed') : error;
  });
}

/** The file gets its name only when it is whole and on disk, and is for its owner's eyes only. */
async function saveWhole<T>(file: string, force: boolean, write: (output: Writable) => Promise<T>): Promise<T> {
  const existing = await stat(file).catch(() => undefined);
  if (existing && !existing.isFile())
    throw new Error(`${file} is not a plain file; name one, or - for standard output`);
  if (existing && !force) throw new Error(`${file} exists; add --force to replace it`);
  const target = existing ? await realpath(file) : file;
  const partial = join(dirname(target), `.${randomUUID()}.part`);
  const output = createWriteStream(partial, { flags: 'wx', mode: 0o600, flush: true });
  await once(output, 'open').catch(cannot('write', file));
  try {
    const result = await write(output);
    await rename(partial, target).catch(cannot('write', file));
    const folder = await open(dirname(target));
    await folder.sync().finally(() => folder.close());
    return result;
  } finally {
    output.destroy();
    await rm(partial, { force: true });
  }
}
