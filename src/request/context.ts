import { randomUUID } from 'node:crypto';
import type { HttpBindings } from '@hono/node-server';
import type { Context, MiddlewareHandler } from 'hono';
import { routePath } from 'hono/route';
import type { Logger } from 'pino';
import { toProblemOrOutage } from '../database/index.js';
import { type Limits, readRequestBody } from '../net/index.js';
import { Problem } from '../ocm/index.js';
import type { Caller } from '../peers/index.js';

const SMALL_BODY_BYTES = 16 * 1024;

/** What every route group knows about a request. */
export interface Env {
  Bindings: HttpBindings;
  Variables: {
    requestId: string;
    limits: Limits;
    problem?: Problem;
    /** The caller has shown who it is, so its mistakes do not count against its address. */
    proven?: boolean;
  };
}

/** How a request went. `route` is the pattern, so there are only a few. */
export type Observer = (route: string, status: number, seconds: number, problem?: Problem) => void;

/** Gives each request an id and one log line. The line names the route, never the URL, which may hold a token. */
export function traceRequests(log: Logger, limits: Limits, observe?: Observer): MiddlewareHandler<Env> {
  return async (c, next) => {
    const started = performance.now();
    const requestId = randomUUID();
    c.set('requestId', requestId);
    c.set('limits', limits);
    c.env.outgoing.setHeader('X-Request-Id', requestId);
    c.env.outgoing.setHeader('X-Content-Type-Options', 'nosniff');
    await next();
    const problem = c.get('problem');
    const route = routePath(c);
    const { outgoing } = c.env;
    const status = outgoing.headersSent ? outgoing.statusCode : c.res.status;
    const ms = performance.now() - started;
    observe?.(route, status, ms / 1000, problem);
    const line = { requestId, method: c.req.method, route, status, ms: Math.round(ms) };
    if (!problem) return log[/^\/(healthz|readyz)$/.test(route) ? 'debug' : 'info'](line, 'request');
    const level = problem.code === 'internal' ? 'error' : 'warn';
    return log[level]({ ...line, code: problem.code, error: problem.message, err: problem.cause }, 'request refused');
  };
}

/** For what needs no credential. Throws if the source asks too often. */
export function limitAnonymous(c: Context<Env>): void {
  const refusal = c.get('limits').take('anonymous', c.env.incoming);
  if (refusal) throw refusal;
}

/** A source that keeps failing can make us fetch nothing, but what verifies with a cached key still passes. */
export function callerOf(c: Context<Env>): Caller {
  return {
    proven: () => c.set('proven', true),
    beforeFetch: () => {
      const limits = c.get('limits');
      const refusal = limits.take('failures', c.env.incoming, 0) ?? limits.take('fetches', c.env.incoming);
      if (refusal) throw refusal;
    },
  };
}

export async function readBody(c: Context<Env>): Promise<Buffer> {
  const { incoming } = c.env;
  const length = Number(incoming.headers['content-length']);
  // A small body mostly comes with its headers, and is parsed by the next tick. It then needs no timer or iterator.
  await Promise.resolve();
  if (length > 0 && length <= SMALL_BODY_BYTES && length === incoming.readableLength) {
    const body: Buffer = incoming.read();
    // Lets the stream end, or the adapter would set timers to drain it.
    incoming.resume();
    return body;
  }
  // Destroying the stream would take the socket along, and with it our refusal.
  return readRequestBody(incoming.iterator({ destroyOnReturn: false }), incoming.headers['content-length']);
}

/** The first step of each route group's error handler: notes the problem for the log, and sets the common headers. */
export function noteProblem(c: Context<Env>, error: unknown): Problem {
  const cause = toProblemOrOutage(error);
  const problem = countFailure(c, cause) ?? cause;
  c.set('problem', problem);
  c.header('Cache-Control', 'no-store');
  if (problem.status === 503 || problem.status === 429)
    c.header('Retry-After', String(Math.ceil(problem.facts.retryAfterSeconds ?? 5)));
  if (cause.code === 'timeout' || cause.code === 'too_large') c.header('Connection', 'close');
  return problem;
}

function countFailure(c: Context<Env>, { final, code }: Problem): Problem | undefined {
  if (!final || code === 'too_many' || c.get('proven')) return undefined;
  const { incoming } = c.env;
  // WebDAV clients ask without a credential first, to learn which kind to send.
  const onlyAsks =
    code === 'unauthenticated' && !incoming.headers.authorization && !/^\/(api|ocm|metrics)/.test(c.req.path);
  return c.get('limits').take(onlyAsks ? 'anonymous' : 'failures', incoming);
}

/** The handler for every other method on a known path. */
export function onlyMethods(...methods: string[]) {
  return (c: Context<Env>): never => {
    c.header('Allow', methods.join(', '));
    throw new Problem('method_not_allowed', `this route takes only ${methods.join(', ')}`);
  };
}
