import type { Context } from 'hono';
import type { DirectoryService } from '../directory-services/index.js';
import type { Login, Provider, ProviderSettings } from '../logins/index.js';
import type { Deps } from '../peers/index.js';
import type { Env } from '../request/index.js';

export interface Logo {
  readonly type: string;
  readonly bytes: Uint8Array<ArrayBuffer>;
}

export interface PageSettings {
  readonly institution: string;
  readonly logo?: Logo;
  readonly loginSeconds: number;
  readonly provider?: ProviderSettings;
  readonly directoryServices: readonly DirectoryService[];
}

/** One request for a page. */
export interface Visit {
  readonly c: Context<Env>;
  readonly deps: Deps;
  readonly settings: PageSettings;
  readonly provider?: Provider;
  readonly login?: Login;
  /** What was posted. It has passed the check against forgery. */
  readonly form: ReadonlyMap<string, string>;
}

/** The visit of someone who is signed in. Its `deps` name them in the audit log. */
export interface UserVisit extends Visit {
  readonly login: Login;
}
