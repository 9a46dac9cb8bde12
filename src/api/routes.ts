import { timingSafeEqual } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import { type Context, Hono } from 'hono';
import { hashSecret } from '../keys/index.js';
import { Problem, type ProblemCode, parseJson } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Env, noteProblem, onlyMethods, readBody } from '../request/index.js';
import { openApiDocument } from './openapi.js';
import type { Operation } from './operation.js';
import { peopleOperations } from './people.js';
import { serverOperations } from './servers.js';
import { shareOperations } from './shares.js';

const BASE_PATH = '/api/v1';
const OPERATIONS: readonly Operation[] = [...peopleOperations, ...serverOperations, ...shareOperations];

const honoPath = (path: string) => BASE_PATH + path.replace(/\{(\w+)\}/g, ':$1');

/** The management API, for the CLI and the institution's own systems. */
export function apiRoutes(deps: Deps, adminToken: string): Hono<Env> {
  const app = new Hono<Env>();
  let document: object | undefined;
  app.get(`${BASE_PATH}/openapi.json`, (c) => {
    document ??= openApiDocument(OPERATIONS, deps.site.origin + BASE_PATH);
    return c.json(document);
  });

  const expected = hashSecret(adminToken);
  app.use(`${BASE_PATH}/*`, (c, next) => {
    const given = /^Bearer +(\S+)$/i.exec(c.req.header('authorization') ?? '')?.[1];
    if (given && timingSafeEqual(hashSecret(given), expected)) return next();
    c.header('WWW-Authenticate', 'Bearer');
    throw new Problem('unauthenticated', 'the admin token is missing or wrong; send "Authorization: Bearer <token>"');
  });
  for (const call of OPERATIONS) app.on(call.method, honoPath(call.path), (c) => perform(deps, call, c));
  for (const path of new Set(OPERATIONS.map((call) => call.path))) {
    app.all(
      honoPath(path),
      onlyMethods(...OPERATIONS.filter((call) => call.path === path).map(({ method }) => method)),
    );
  }
  app.all(`${BASE_PATH}/*`, () => {
    throw new Problem('not_found', `there is no such route; see ${BASE_PATH}/openapi.json`);
  });
  return app.onError(renderProblem);
}

async function perform(deps: Deps, call: Operation, c: Context<Env>): Promise<Response> {
  const bytes = call.body && (await readBody(c));
  const { status, answer } = await call.perform(deps, {
    params: c.req.param(),
    query: { ...c.req.query() },
    headers: Object.fromEntries(Object.keys(call.headers?.shape ?? {}).map((name) => [name, c.req.header(name)])),
    body: bytes?.length ? parseJson(bytes) : {},
  });
  return c.json(answer, status, { 'Cache-Control': 'no-store' });
}

/** Where OCM's own statuses would mislead a caller of this API. */
const STATUSES: Partial<Record<ProblemCode, 404 | 422>> = { unknown_user: 404, unsupported: 422 };

function renderProblem(error: unknown, c: Context<Env>): Response {
  const problem = noteProblem(c, error);
  const { code, message: detail, facts } = problem;
  const status = STATUSES[code] ?? problem.status;
  const body = {
    type: 'about:blank',
    title: STATUS_CODES[status],
    status,
    detail,
    code,
    requestId: c.get('requestId'),
  };
  return c.json({ ...body, ...facts.members }, status, { 'Content-Type': 'application/problem+json' });
}
