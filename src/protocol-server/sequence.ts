import { LRUCache } from 'lru-cache';

const MAX_REMEMBERED = 50_000;

interface LastWord {
  /** When it was signed, in seconds by the OCM server's clock. */
  readonly created: number;
  readonly revoked: boolean;
}

/** Keeps the messages about each share in order, so that a late or replayed one cannot undo a newer one. */
export class Sequence {
  readonly #lastWords = new LRUCache<string, LastWord>({ max: MAX_REMEMBERED });
  readonly #turns = new Map<string, Promise<unknown>>();

  inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#turns.get(key) ?? Promise.resolve()).then(work);
    const leave = () => this.#turns.get(key) === turn && this.#turns.delete(key);
    const turn: Promise<unknown> = result.then(leave, leave);
    this.#turns.set(key, turn);
    return result;
  }

  /** Signatures count whole seconds. Within one, a revocation has the last word. */
  isOvertaken(key: string, created: number): boolean {
    const last = this.#lastWords.get(key);
    return last !== undefined && (last.revoked ? created <= last.created : created < last.created);
  }

  isRevoked(key: string): boolean {
    return this.#lastWords.get(key)?.revoked === true;
  }

  note(key: string, { created, revoked }: LastWord): void {
    this.#lastWords.set(key, { created: Math.max(created, this.#lastWords.get(key)?.created ?? 0), revoked });
  }
}
