import type { DocumentCache } from '../net/index.js';
import type { Clock } from '../ocm/index.js';
import type { KeySet } from '../signatures/index.js';
import type { Introspector } from './introspection.js';
import type { Paired } from './paired.js';
import type { Sequence } from './sequence.js';
import type { ProtocolServerOptions, RecordStore } from './types.js';

export interface Deps extends Pick<ProtocolServerOptions, 'onProvision' | 'onRevoke'> {
  readonly origin: string;
  readonly allowList: readonly Paired[];
  readonly keys: DocumentCache<string, KeySet>;
  readonly store: RecordStore;
  readonly sequence: Sequence;
  /** There is one if a server is paired for it. */
  readonly introspector?: Introspector;
  /** Set for one request. */
  readonly beforeIntrospection?: () => void;
  readonly clock: Clock;
}
