import { Hono } from 'hono';
import { getPath } from 'hono/utils/url';
import type { Logger } from 'pino';
import type { HealthCheck } from '../database/index.js';
import { Limits } from '../net/index.js';
import { type Clock, normalizePath, Problem } from '../ocm/index.js';
import { type Env, noteProblem, type Observer, traceRequests } from '../request/index.js';
import type { ServiceSettings } from './settings.js';

interface Base {
  readonly checkHealth: HealthCheck;
  readonly log: Logger;
  readonly clock: Clock;
  readonly settings: ServiceSettings;
  readonly observe?: Observer;
}

/**
 * Nextcloud 25 asks for `//ocm-provider/`. A signature is still checked against the path as it came. The operator's routes
 * have one spelling only, because a proxy may guard them by their prefix.
 */
function routedPath(request: Request): string {
  const path = getPath(request);
  const normal = normalizePath(path);
  return /^\/(?:api|metrics)\b/.test(normal) ? path : normal;
}

/** Mounts route groups among what every server has: request ids, limits, health, and a last word. */
export function baseApp({ checkHealth, log, clock, settings, observe }: Base, groups: readonly Hono<Env>[]): Hono<Env> {
  const app = new Hono<Env>({ getPath: routedPath }).use(
    traceRequests(log, new Limits(settings.limits, clock), observe),
  );
  for (const group of groups) app.route('/', group);
  return app
    .get('/healthz', (c) => c.json({ status: 'ok' }))
    .get('/readyz', async (c) => {
      await checkHealth();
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
