import { Hono } from 'hono';
import { sql } from 'kysely';
import type { Logger } from 'pino';
import { apiRoutes } from '../api/index.js';
import { federationRoutes } from '../federation/index.js';
import { Problem } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { portalRoutes } from '../portal/index.js';
import { relayRoutes } from '../relay/index.js';
import { type Env, noteProblem, traceRequests } from '../request/index.js';

export function createApp(deps: Deps, adminToken: string, log: Logger): Hono<Env> {
  return new Hono<Env>()
    .use(traceRequests(log))
    .route('/', federationRoutes(deps))
    .route('/', apiRoutes(deps, adminToken))
    .route('/', relayRoutes(deps))
    .route('/', portalRoutes(deps))
    .get('/healthz', (c) => c.json({ status: 'ok' }))
    .get('/readyz', async (c) => {
      await sql`select 1`.execute(deps.db).catch((cause: unknown) => {
        throw new Problem('unavailable', 'the database is away', { cause });
      });
      return c.json({ status: 'ready' });
    })
    .all('*', () => {
      throw new Problem('not_found', 'there is nothing at this path');
    })
    .onError((error, c) => {
      const { message, code, status } = noteProblem(c, error);
      return c.json({ message, code, requestId: c.get('requestId') }, status);
    });
}
