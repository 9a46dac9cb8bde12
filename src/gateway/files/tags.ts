import { createHash, randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../ocm/index.js';
import { ifOutOfReach, listFolder, versionOf } from './read.js';

const MAX_FOLDERS = 100_000;
/** A tree of up to this many entries is walked for each request. */
const SMALL_TREE = 2000;
const LEAST_REST_MS = 5000;
/** A large tree is left alone for this many times as long as its walk took. */
const REST_FACTOR = 5;
const PATIENCE_MS = 3000;

/** Both change whenever anything below the folder does. */
export interface FolderVersion {
  readonly tag: string;
  /** Nextcloud and ownCloud scan a folder again only when this differs, and HTTP dates count whole seconds. */
  readonly modifiedSeconds: number;
}

interface Summary extends FolderVersion {
  /** Of the folder itself. */
  readonly version: string;
  readonly entries: number;
  readonly costMs: number;
  /** When its oldest part was read. */
  readonly readAt: number;
  /** Something below is known to have changed since. */
  outdated: boolean;
}

const short = (text: string) => createHash('sha256').update(text).digest('hex').slice(0, 24);

export function fileTag(stats: Stats): string {
  return short(versionOf(stats));
}

/** A folder's tag is a hash of all that is below it. Nothing is stored, so a restart changes no tag. */
export class FolderTags {
  readonly #known = new LRUCache<string, Summary>({ max: MAX_FOLDERS });
  readonly #walks = new Map<string, Promise<Summary>>();
  #closed = false;

  constructor(private readonly clock: Clock) {}

  /** The tags of `top` and of folders below it, for one request. They share one walk and one limit on waiting. */
  reader(top: string): (folder: string, stats: Stats) => Promise<FolderVersion> {
    const known = this.#known.get(top);
    const isLarge = known !== undefined && known.entries > SMALL_TREE;
    const notBefore = isLarge ? this.#now() - Math.max(LEAST_REST_MS, REST_FACTOR * known.costMs) : Infinity;
    let walk: Promise<unknown> | undefined;
    return async (folder, stats) => {
      walk ??= patiently(this.#summarise(folder, stats, notBefore));
      await walk;
      const summary = this.#known.get(folder);
      // A needless "changed" costs a peer one listing. A wrong "unchanged" would hide files from it.
      if (summary && !summary.outdated) return summary;
      const modifiedSeconds = Math.max(Math.floor(Date.now() / 1000), (summary?.modifiedSeconds ?? 0) + 1);
      return { tag: short(randomUUID()), modifiedSeconds };
    };
  }

  /** Tells of a change at `path`, so that it shows at once in every folder above. */
  changed(path: string): void {
    const summary = this.#known.peek(path);
    if (summary) summary.outdated = true;
    this.#walks.delete(path);
    if (path !== '/') this.changed(dirname(path));
  }

  close(): void {
    this.#closed = true;
  }

  #now(): number {
    return this.clock().getTime();
  }

  #summarise(folder: string, stats: Stats, notBefore: number): Promise<Summary> {
    const known = this.#known.get(folder);
    if (known && known.version !== versionOf(stats)) known.outdated = true;
    if (known && !known.outdated && known.readAt >= notBefore) return Promise.resolve(known);
    const running = this.#walks.get(folder);
    if (running) return running;

    const walk: Promise<Summary> = this.#walk(folder, stats, notBefore)
      .then((summary) => {
        summary.outdated = this.#walks.get(folder) !== walk;
        this.#remember(folder, summary);
        return summary;
      })
      .finally(() => this.#walks.get(folder) === walk && this.#walks.delete(folder));
    this.#walks.set(folder, walk);
    return walk;
  }

  #remember(folder: string, summary: Summary): void {
    const previous = this.#known.peek(folder);
    // A walk that a change overtook still tells the size of the tree, but must not replace a newer one.
    if (summary.outdated && previous && !previous.outdated) return;
    this.#known.set(folder, summary);
    if (previous?.tag === summary.tag) return;
    for (let above = folder; above !== '/'; ) {
      above = dirname(above);
      const known = this.#known.peek(above);
      if (known) known.outdated = true;
    }
  }

  async #walk(folder: string, stats: Stats, notBefore: number): Promise<Summary> {
    const started = performance.now();
    const hash = createHash('sha256');
    const subfolders: [string, Stats][] = [];
    let readAt = this.#now();
    let entries = 0;
    // The change time, because tools put the modification time back, and a deletion shows only in that of its folder.
    let changedMs = stats.ctimeMs;
    await listFolder(folder, (members) => {
      entries += members.length;
      for (const { name, stats } of members) {
        changedMs = Math.max(changedMs, stats.ctimeMs);
        if (stats.isDirectory()) subfolders.push([name, stats]);
        else hash.update(`${name}/${versionOf(stats)}/`);
      }
    }).catch(ifOutOfReach);
    let costMs = performance.now() - started;
    for (const [name, stats] of subfolders) {
      if (this.#closed) break;
      const part = await this.#summarise(join(folder, name), stats, notBefore);
      hash.update(`${name}/${part.tag}/`);
      changedMs = Math.max(changedMs, part.modifiedSeconds * 1000);
      entries += part.entries;
      costMs += part.costMs;
      readAt = Math.min(readAt, part.readAt);
    }
    const tag = hash.digest().toString('hex', 0, 12);
    const modifiedSeconds = timeOfChange(this.#known.peek(folder), tag, Math.floor(changedMs / 1000));
    return { tag, modifiedSeconds, version: versionOf(stats), entries, costMs, readAt, outdated: false };
  }
}

/** A second change within one second gets the next second, so that the time always moves with the tag. */
function timeOfChange(previous: FolderVersion | undefined, tag: string, seconds: number): number {
  if (!previous) return seconds;
  return previous.tag === tag ? previous.modifiedSeconds : Math.max(seconds, previous.modifiedSeconds + 1);
}

/** Waits for the work, but not for long. It goes on regardless, for the good of the next request. */
function patiently(work: Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, PATIENCE_MS);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
