import type { IncomingMessage } from 'node:http';
import ipaddr from 'ipaddr.js';
import { LRUCache } from 'lru-cache';
import { type Clock, Problem } from '../ocm/index.js';
import { inNetworks, type Network, sourceOf } from './guard.js';

const MAX_SOURCES = 20_000;

/** What one source may do at once, and then each second. */
const ALLOWANCES = {
  /** Refused requests from a caller that has not shown who it is. */
  failures: { burst: 200, perSecond: 5 },
  /** Look-ups of another server's discovery and keys. */
  fetches: { burst: 100, perSecond: 2 },
  /** Public documents and pages. CERNBox reads our discovery for every file operation. */
  anonymous: { burst: 2000, perSecond: 500 },
};
export type Allowance = keyof typeof ALLOWANCES;

type Source = Pick<IncomingMessage, 'socket' | 'headers'>;

export interface LimitSettings {
  readonly enabled: boolean;
  /** Only these are believed about `X-Forwarded-For`. */
  readonly trustedProxies: readonly Network[];
}

/** The rate limits of one process. */
export class Limits {
  /** When each allowance of a source will be whole again. */
  readonly #wholeAt = new LRUCache<string, number>({ maxSize: MAX_SOURCES, sizeCalculation: () => 1 });

  constructor(
    private readonly settings: LimitSettings,
    private readonly clock: Clock,
  ) {}

  /** The address of a proxy that forwarded this request, if it is not among ours and that matters. */
  untrustedProxy({ socket: { remoteAddress = '' }, headers }: IncomingMessage): string | undefined {
    const { enabled, trustedProxies } = this.settings;
    return enabled && headers['x-forwarded-for'] && !inNetworks(remoteAddress, trustedProxies)
      ? remoteAddress
      : undefined;
  }

  /** Returns the refusal if the request's source has used this allowance up. With `cost` 0 it only looks. */
  take(allowance: Allowance, request: Source, cost = 1): Problem | undefined {
    if (!this.settings.enabled) return undefined;
    const { burst, perSecond } = ALLOWANCES[allowance];
    const key = `${allowance} ${sourceOf(clientOf(request, this.settings.trustedProxies))}`;
    const now = this.clock().getTime() / 1000;
    const wholeAt = Math.max(this.#wholeAt.get(key) ?? now, now);
    const wait = wholeAt - now - (burst - 1) / perSecond;
    if (wait > 0.001)
      return new Problem('too_many', 'too many requests from this address; slow down', { retryAfterSeconds: wait });
    this.#wholeAt.set(key, wholeAt + cost / perSecond);
    return undefined;
  }
}

/** The nearest address that is not one of our proxies. */
function clientOf({ socket, headers }: Source, proxies: readonly Network[]): string {
  const hops = String(headers['x-forwarded-for'] ?? '').split(',');
  let source = socket.remoteAddress ?? '';
  while (hops.length > 0 && inNetworks(source, proxies)) {
    // Some proxies add the port.
    const hop = (hops.pop() ?? '').trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
    if (!ipaddr.isValid(hop)) break;
    source = hop;
  }
  return source;
}
