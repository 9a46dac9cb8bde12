import { randomUUID } from 'node:crypto';
import type { HttpBindings } from '@hono/node-server';
import type { Context, MiddlewareHandler } from 'hono';
import { routePath } from 'hono/route';
import type { Logger } from 'pino';
import { isDatabaseAway } from '../database/index.js';
import { readRequestBody } from '../net/index.js';
import { Problem, toProblem } from '../ocm/index.js';

/** What every route group knows about a request. */
export interface Env {
  Bindings: HttpBindings;
  Variables: { requestId: string; problem?: Problem };
}

/** Gives each request an id and one log line. The line names the route, never the URL, which may hold a token. */
export function traceRequests(log: Logger): MiddlewareHandler<Env> {
  return async (c, next) => {
    const started = performance.now();
    const requestId = randomUUID();
    c.set('requestId', requestId);
    c.env.outgoing.setHeader('X-Request-Id', requestId);
    c.env.outgoing.setHeader('X-Content-Type-Options', 'nosniff');
    await next();
    const problem = c.get('problem');
    const route = routePath(c);
    const { outgoing } = c.env;
    const status = outgoing.headersSent ? outgoing.statusCode : c.res.status;
    const line = { requestId, method: c.req.method, route, status, ms: Math.round(performance.now() - started) };
    if (!problem) return log[/^\/(healthz|readyz)$/.test(route) ? 'debug' : 'info'](line, 'request');
    const level = problem.code === 'internal' ? 'error' : 'warn';
    return log[level]({ ...line, code: problem.code, error: problem.message, err: problem.cause }, 'request refused');
  };
}

export function readBody(c: Context<Env>): Promise<Buffer> {
  const { incoming } = c.env;
  // Destroying the stream would take the socket along, and with it our refusal.
  return readRequestBody(incoming.iterator({ destroyOnReturn: false }), incoming.headers['content-length']);
}

/** The first step of each route group's error handler: notes the problem for the log, and sets the common headers. */
export function noteProblem(c: Context<Env>, error: unknown): Problem {
  const problem =
    !(error instanceof Problem) && isDatabaseAway(error)
      ? new Problem('unavailable', 'the database is away; try again shortly', { cause: error })
      : toProblem(error);
  c.set('problem', problem);
  c.header('Cache-Control', 'no-store');
  if (problem.status === 503) c.header('Retry-After', String(Math.ceil(problem.facts.retryAfterSeconds ?? 5)));
  if (problem.code === 'timeout') c.header('Connection', 'close');
  return problem;
}

/** The handler for every other method on a known path. */
export function onlyMethods(...methods: string[]) {
  return (c: Context<Env>): never => {
    c.header('Allow', methods.join(', '));
    throw new Problem('method_not_allowed', `this route takes only ${methods.join(', ')}`);
  };
}
