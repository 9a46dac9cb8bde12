import { LRUCache } from 'lru-cache';
import { type Clock, Problem } from '../ocm/index.js';

const MAX_ENTRIES = 1000;
const MAX_FETCHES_FOR_STRANGERS = 256;
const FRESH_MS = 300_000;
const FAILURE_MS = 5000;
const REFRESH_BURST = 3;
const REFRESH_INTERVAL_MS = 5000;

interface Entry<V> {
  readonly value: V;
  readonly freshUntil: number;
}

/**
 * Caches documents of other servers. However many callers wait there is one fetch, and strangers can force only a few:
 * three early refreshes of a document at once, then one every five seconds.
 */
export class DocumentCache<K extends string, V> {
  readonly #entries = new LRUCache<K, Entry<V>>({ max: MAX_ENTRIES });
  readonly #failures = new LRUCache<K, Entry<unknown>>({ max: MAX_ENTRIES });
  /** When each key's refresh allowance will be whole again. */
  readonly #allowanceWholeAt = new LRUCache<K, number>({ max: MAX_ENTRIES });
  readonly #fetches = new Map<K, Promise<V>>();

  constructor(
    private readonly load: (key: K, refreshing: boolean) => Promise<V>,
    private readonly clock: Clock,
  ) {}

  /** For our own work, which paces itself. */
  async get(key: K): Promise<V> {
    const cached = this.#fresh(this.#entries, key);
    return cached ? cached.value : this.#fetch(key, false);
  }

  /** The copy that `use` would try first, if there is one. */
  held(key: K): V | undefined {
    return this.#fresh(this.#entries, key)?.value;
  }

  /** Fetches anew. The old copy stays if that fails. */
  refresh(key: K): Promise<V> {
    return this.#fetch(key, true);
  }

  /**
   * For work that strangers cause. If `use` throws on a cached copy, it is tried once more on a new one.
   * `beforeFetch` runs whenever the caller would have to wait for the network, and may forbid that by throwing.
   */
  async use<T>(key: K, use: (value: V) => T | Promise<T>, beforeFetch?: () => void): Promise<T> {
    const cached = this.#fresh(this.#entries, key);
    if (cached) {
      try {
        return await use(cached.value);
      } catch (error) {
        if (!this.#fetches.has(key) && !this.#takeRefresh(key)) throw error;
      }
    } else {
      const failure = this.#fresh(this.#failures, key);
      if (failure) throw failure.value;
      if (this.#fetches.size >= MAX_FETCHES_FOR_STRANGERS && !this.#fetches.has(key)) {
        throw new Problem('unavailable', 'too many look-ups of other servers are under way');
      }
    }
    beforeFetch?.();
    return use(await this.#fetch(key, cached !== undefined));
  }

  #fresh<T>(entries: LRUCache<K, Entry<T>>, key: K): Entry<T> | undefined {
    const entry = entries.get(key);
    return entry && entry.freshUntil > this.clock().getTime() ? entry : undefined;
  }

  #takeRefresh(key: K): boolean {
    const now = this.clock().getTime();
    const wholeAt = Math.max(this.#allowanceWholeAt.get(key) ?? now, now) + REFRESH_INTERVAL_MS;
    if (wholeAt > now + REFRESH_BURST * REFRESH_INTERVAL_MS) return false;
    this.#allowanceWholeAt.set(key, wholeAt);
    return true;
  }

  #fetch(key: K, refreshing: boolean): Promise<V> {
    const fetch = this.#fetches.get(key) ?? this.#load(key, refreshing).finally(() => this.#fetches.delete(key));
    this.#fetches.set(key, fetch);
    return fetch;
  }

  async #load(key: K, refreshing: boolean): Promise<V> {
    try {
      const value = await this.load(key, refreshing);
      this.#entries.set(key, { value, freshUntil: this.clock().getTime() + FRESH_MS });
      return value;
    } catch (error) {
      this.#failures.set(key, { value: error, freshUntil: this.clock().getTime() + FAILURE_MS });
      throw error;
    }
  }
}
