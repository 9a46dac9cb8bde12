import { randomUUID } from 'node:crypto';
import { createWriteStream, existsSync, rmSync } from 'node:fs';
import { mkdir, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { api, path } from './client.js';
import { withProgress } from './progress.js';
import { stopRequested } from './signals.js';
import { fail, printable, printJson, printTable } from './terminal.js';
import { RemoteShare } from './webdav.js';

/** A sender could invent folders within folders for ever. */
const MAX_DEPTH = 64;

interface Source {
  readonly id: string;
  readonly mfa?: boolean;
}

const split = (within: string) => within.split('/').filter((name) => name !== '' && name !== '.');

/** The name of what `names` lead to. That of the share itself is its sender's text, so it may not be usable. */
async function nameOf({ id }: Source, names: readonly string[]): Promise<string> {
  return names.at(-1) ?? String((await api('GET', path`/received/${id}`)).name).replace(/^\.|\//g, '_');
}

export async function list(source: Source, within: string, json: boolean): Promise<void> {
  const names = split(within);
  const items = [];
  for await (const { name, isFolder, size, modified } of new RemoteShare(source.id, source.mfa).list(names, '1')) {
    if (name === '' && isFolder) continue;
    items.push({
      name: name || (await nameOf(source, names)),
      type: isFolder ? 'folder' : 'file',
      size: size ?? null,
      modified: modified?.toISOString() ?? null,
    });
  }
  items.sort((a, b) => a.name.localeCompare(b.name));
  if (json) printJson({ items });
  else if (items.length === 0) console.log('The folder is empty.');
  else printTable(items, ['name', 'type', 'size', 'modified']);
}

export async function get(
  source: Source,
  within: string,
  { output, force, json }: { output?: string; force?: boolean; json: boolean },
): Promise<void> {
  const share = new RemoteShare(source.id, source.mfa);
  const top = split(within);
  let isFolder = false;
  for await (const entry of share.list(top, '0')) if (entry.name === '') isFolder = entry.isFolder;
  if (output === '-') {
    if (isFolder) throw new Error('a folder cannot go to standard output; name a file in it, or a folder as --output');
    const response = await share.download(top);
    return pipeline(response, withProgress(within, Number(response.headers['content-length'])), process.stdout, {
      end: false,
    });
  }
  const total = { files: 0, bytes: 0 };
  // Left to itself, Ctrl-C would skip the exit handler that removes a partial file.
  stopRequested().then(() => fail('interrupted'));

  async function saveFile(names: readonly string[], target: string): Promise<void> {
    if (!force && existsSync(target)) throw new Error(`${target} exists; add --force to replace it`);
    const response = await share.download(names);
    // Under another name until it is whole.
    const partial = join(dirname(target), `.${randomUUID()}.part`);
    const discard = () => rmSync(partial, { force: true });
    process.once('exit', discard);
    const file = createWriteStream(partial, { flags: 'wx' });
    try {
      await pipeline(response, withProgress(target, Number(response.headers['content-length'])), file);
      await rename(partial, target);
    } catch (error) {
      throw new Error(`${target} was not saved: ${error instanceof Error ? error.message : error}`);
    }
    process.off('exit', discard);
    total.files += 1;
    total.bytes += file.bytesWritten;
  }

  async function saveFolder(names: readonly string[], target: string): Promise<void> {
    if (names.length > MAX_DEPTH) throw new Error(`${target} is more than ${MAX_DEPTH} folders deep`);
    const entries = [];
    for await (const entry of share.list(names, '1')) if (entry.name !== '') entries.push(entry);
    await mkdir(target, { recursive: true });
    for (const { name, isFolder } of entries)
      await (isFolder ? saveFolder : saveFile)([...names, name], join(target, name));
  }

  const intoFolder = output !== undefined && !isFolder && (await stat(output).catch(() => undefined))?.isDirectory();
  const target = output === undefined || intoFolder ? join(output ?? '.', await nameOf(source, top)) : output;
  await (isFolder ? saveFolder : saveFile)(top, target);
  if (json) printJson({ path: target, ...total });
  else
    console.log(
      printable(`Saved ${total.files} ${total.files === 1 ? 'file' : 'files'}, ${total.bytes} bytes, as ${target}`),
    );
}
