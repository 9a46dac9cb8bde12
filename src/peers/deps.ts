import type { Vault } from '../keys/index.js';
import type { Site } from '../ocm/index.js';
import type { Outbox } from '../outbox/index.js';
import type { AuthenticationDeps } from './authenticate.js';
import type { CourierDeps } from './courier.js';

/** What an operation needs in order to deal with other servers. */
export interface Deps extends AuthenticationDeps, CourierDeps {
  readonly site: Site;
  readonly vault: Vault;
  readonly outbox: Outbox;
}
