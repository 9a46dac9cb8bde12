import { isWithin } from '../files/confine.js';

interface Holder {
  readonly paths: readonly string[];
  readonly done: Promise<unknown>;
}

/**
 * Makes a check and the change that depends on it one atomic step. A path excludes itself, all below it and all above
 * it. Paths are those on disk, so the mutex holds across shares and protocols.
 */
export class PathMutex {
  readonly #holders = new Set<Holder>();

  /**
   * Runs `work` after all earlier work on overlapping paths. All paths are taken at once, so there is no deadlock.
   * `work` must not wait for a client, and must not take the mutex again.
   */
  run<T>(paths: readonly string[], work: () => Promise<T>): Promise<T> {
    const overlaps = (other: string) => paths.some((path) => isWithin(path, other) || isWithin(other, path));
    const earlier = [...this.#holders].filter((holder) => holder.paths.some(overlaps));
    const result = Promise.all(earlier.map(({ done }) => done)).then(work);
    const release = () => this.#holders.delete(holder);
    const holder: Holder = { paths, done: result.then(release, release) };
    this.#holders.add(holder);
    return result;
  }
}
