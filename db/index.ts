import type { Migration } from 'kysely';
import * as initial from './migrations/0001-initial.js';
import * as pages from './migrations/0002-pages.js';
import * as receivedGuards from './migrations/0003-received-guards.js';
import * as realPeers from './migrations/0004-real-peers.js';
import * as durability from './migrations/0005-durability.js';
import * as tokenServerInitial from './token-server/0001-initial.js';

export type * from './tables.js';

/** Run in the order of their names. A released migration is never edited. */
export const migrations: Record<string, Migration> = {
  '0001-initial': initial,
  '0002-pages': pages,
  '0003-received-guards': receivedGuards,
  '0004-real-peers': realPeers,
  '0005-durability': durability,
};

export const tokenServerMigrations: Record<string, Migration> = {
  'token-server-0001-initial': tokenServerInitial,
};
