import { randomUUID } from 'node:crypto';
import { constants, createReadStream, createWriteStream, existsSync, rmSync } from 'node:fs';
import { access, mkdir, rename, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { cleanPath, namesOfPath } from '../ocm/index.js';
import { api, path } from './client.js';
import { withProgress } from './progress.js';
import { stopRequested } from './signals.js';
import { cannot, fail, printable, printJson, printTable, reasonOf } from './terminal.js';
import { RemoteShare } from './webdav.js';

/** A sender could invent folders within folders for ever. */
const MAX_DEPTH = 64;

interface Source {
  readonly id: string;
  readonly mfa?: boolean;
}

/** The name of what `names` lead to. That of the share itself is its sender's text, so it may not be usable. */
async function nameOf({ id }: Source, names: readonly string[]): Promise<string> {
  return names.at(-1) ?? String((await api('GET', path`/received/${id}`)).name).replace(/^\.|\//g, '_');
}

export async function list(source: Source, within: string, json: boolean): Promise<void> {
  const share = new RemoteShare(source.id, source.mfa);
  const { names } = within === '' ? { names: [] } : await share.find(within);
  const { self, children } = await share.list(names);
  const items = [];
  for (const { name, isFolder, size, modified } of self.isFolder ? children : [self]) {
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
  const { names: top, kind } = await share.find(within);
  const isFolder = kind === 'folder';
  if (output === '-') {
    if (isFolder) throw new Error('a folder cannot go to standard output; name a file in it, or a folder as --output');
    const { body, size } = await share.download(top);
    return pipeline(body, withProgress(within, size), process.stdout, { end: false });
  }
  const total = { files: 0, bytes: 0 };
  // Left to itself, Ctrl-C would skip the exit handler that removes a partial file.
  stopRequested().then(() => fail('interrupted'));

  async function saveFile(names: readonly string[], target: string): Promise<void> {
    if (!force && existsSync(target)) throw new Error(`${target} exists; add --force to replace it`);
    if (!existsSync(dirname(target))) throw new Error(`cannot write ${target}: there is no folder ${dirname(target)}`);
    const { body, size } = await share.download(names);
    // Under another name until it is whole.
    const partial = join(dirname(target), `.${randomUUID()}.part`);
    const discard = () => rmSync(partial, { force: true });
    process.once('exit', discard);
    const file = createWriteStream(partial, { flags: 'wx' });
    try {
      await pipeline(body, withProgress(target, size), file);
      await rename(partial, target);
    } catch (error) {
      throw new Error(`${target} was not saved: ${reasonOf(error)}`);
    }
    process.off('exit', discard);
    total.files += 1;
    total.bytes += file.bytesWritten;
  }

  async function saveFolder(names: readonly string[], target: string): Promise<void> {
    if (names.length > MAX_DEPTH) throw new Error(`${target} is more than ${MAX_DEPTH} folders deep`);
    const { children } = await share.list(names);
    await mkdir(target, { recursive: true }).catch(cannot('write', target));
    for (const { name, isFolder } of children)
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

/**
 * The names of the file that `put` writes. Pasted forms of `path` may lead to a folder, but the file's own name counts as
 * it is written: another reading could replace another file.
 */
async function targetOf(share: RemoteShare, path: string, ownName: string): Promise<string[]> {
  const literal = namesOfPath(path);
  const { names, kind } = await share.locate(path);
  if (kind === 'folder') return [...names, ownName];
  if (kind && names.at(-1)?.normalize() === literal.at(-1)?.normalize()) return names;
  const namesIn = (text: string) => [...namesOfPath(text), ...(text.endsWith('/') ? [ownName] : [])];
  const [cleaned, written] = [namesIn(cleanPath(path)), namesIn(path)];
  // Quotes and backslashes are read as such only where that leads into a folder.
  for (const reading of cleaned.length > 1 ? [cleaned, written] : [written]) {
    const parent = await share.locate(reading.slice(0, -1).join('/'));
    if (parent.kind === 'folder') return [...parent.names, ...reading.slice(-1)];
  }
  return written;
}

export async function put(
  source: Source,
  file: string,
  within: string,
  { force = false, json }: { force?: boolean; json: boolean },
): Promise<void> {
  await access(file, constants.R_OK).catch(cannot('read', file));
  const local = await stat(file);
  if (!local.isFile()) throw new Error(`${file} is not a plain file; for a folder, use a WebDAV client`);
  const share = new RemoteShare(source.id, source.mfa);
  // Asked beforehand, since a server may ignore If-None-Match, or say no only after the whole file.
  const names = await targetOf(share, within, basename(file));
  const existing = await share.kindOf(names);
  const target = names.join('/') || (await nameOf(source, names));
  if (existing === 'folder') throw new Error(`${target} is a folder in the share; give another path`);
  if (existing && !force) throw new Error(`${target} exists in the share; add --force to replace it`);

  const bytes = local.size;
  // No more than was announced, if the file grows meanwhile.
  const content = () =>
    Readable.from(bytes > 0 ? withProgress(file, bytes)(createReadStream(file, { end: bytes - 1 })) : []);
  await share.upload(names, bytes, content, force);
  if (json) printJson({ path: target, bytes });
  else console.log(printable(`Sent ${bytes} bytes as ${target}`));
}
