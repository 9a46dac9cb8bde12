import { readdir, rename } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { errorCode, Problem } from '../../ocm/index.js';
import { ifAbsent } from '../files/confine.js';
import { makePrivateFolder, readIfAny, removeDurably, syncFolder, writeDurably } from '../files/durable.js';
import { nameFor } from './data-folder.js';

const FILE = 'properties.json';
const MAX_BYTES = 64 * 1024;

/** Each property's whole XML element, by its name in the form `{namespace}local`. */
export type DeadProperties = Map<string, string>;

/** A path too deep for its mirror has no properties. */
const ifNone = (error: unknown) => (errorCode(error) === 'ENAMETOOLONG' ? undefined : ifAbsent(error));

/** Clients' own properties, in a tree that mirrors the files' paths, so that those of a folder move or go in one step. */
export class PropertyStore {
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(private readonly folder: string) {}

  async read(path: string): Promise<DeadProperties> {
    const text = await readIfAny(join(this.#mirror(path), FILE)).catch(ifNone);
    return new Map(Object.entries<string>(JSON.parse(text ?? '{}')));
  }

  /** Reads those of a folder's members, at no cost for the many that have none. */
  async readerBelow(folder: string): Promise<(path: string) => Promise<DeadProperties>> {
    const present = new Set(await readdir(this.#mirror(folder)).catch(ifNone));
    return async (path) => (present.size > 0 && present.has(nameFor(basename(path))) ? this.read(path) : new Map());
  }

  update(path: string, change: (properties: DeadProperties) => void): Promise<void> {
    return this.#inTurn(async () => {
      const properties = await this.read(path);
      change(properties);
      const text = JSON.stringify(Object.fromEntries(properties));
      if (Buffer.byteLength(text) > MAX_BYTES) {
        throw new Problem('too_large', `the properties of one resource can take ${MAX_BYTES / 1024} KiB at most`);
      }
      await makePrivateFolder(this.#mirror(path));
      await writeDurably(join(this.#mirror(path), FILE), text);
    });
  }

  remove(path: string): Promise<void> {
    return this.#ifAny(path, removeDurably);
  }

  move(from: string, to: string): Promise<void> {
    return this.#ifAny(from, async (source) => {
      await makePrivateFolder(dirname(this.#mirror(to)));
      await rename(source, this.#mirror(to));
      await syncFolder(dirname(this.#mirror(to)));
    });
  }

  copy(from: string, to: string, deep: boolean): Promise<void> {
    return this.#ifAny(from, (source) => copyMirror(source, this.#mirror(to), deep));
  }

  #mirror(path: string): string {
    return join(this.folder, ...path.split('/').filter(Boolean).map(nameFor));
  }

  async #ifAny(path: string, work: (mirror: string) => Promise<void>): Promise<void> {
    const mirror = this.#mirror(path);
    if (await readdir(mirror).catch(ifNone)) await this.#inTurn(() => work(mirror).catch(ifNone));
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.#lastChange.then(work);
    this.#lastChange = result.catch(() => undefined);
    return result;
  }
}

async function copyMirror(source: string, target: string, deep: boolean): Promise<void> {
  await makePrivateFolder(target);
  for (const entry of await readdir(source, { withFileTypes: true })) {
    const [from, to] = [join(source, entry.name), join(target, entry.name)];
    if (entry.name === FILE) await writeDurably(to, (await readIfAny(from)) ?? '{}');
    else if (deep && entry.isDirectory()) await copyMirror(from, to, true);
  }
}
