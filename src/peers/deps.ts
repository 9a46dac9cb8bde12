import type { Author } from '../audit/index.js';
import type { HealthCheck, LookUp } from '../database/index.js';
import type { Vault } from '../keys/index.js';
import type { Outbox } from '../outbox/index.js';
import type { AuthenticationDeps } from './authenticate.js';
import type { CourierDeps } from './courier.js';

/** What an operation needs in order to deal with other servers. */
export interface Deps extends AuthenticationDeps, CourierDeps, Author {
  readonly lookUp: LookUp;
  readonly checkHealth: HealthCheck;
  readonly vault: Vault;
  readonly outbox: Outbox;
  /** Our discovery has no objects in `protocols`. */
  readonly stringsOnly: boolean;
  readonly hasWeakAdminToken: boolean;
}
