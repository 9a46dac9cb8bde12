import { STATUS_CODES } from 'node:http';
import { type Context, Hono } from 'hono';
import { scope } from '../api-tokens/index.js';
import { Problem, type ProblemCode, parseJson } from '../ocm/index.js';
import type { Deps } from '../peers/index.js';
import { type Env, limitAnonymous, noteProblem, onlyMethods, readBody } from '../request/index.js';
import type { Metrics } from '../upkeep/index.js';
import { createAdmission, scopesFor } from './admission.js';
import { groupOperations } from './groups.js';
import { importOperation } from './import.js';
import { openApiDocument } from './openapi.js';
import type { Operation } from './operation.js';
import { peopleOperations } from './people.js';
import { requestOperations } from './requests.js';
import { serverOperations } from './servers.js';
import { shareOperations } from './shares.js';
import { upkeepOperations } from './upkeep.js';
import { readUpload } from './upload.js';

const BASE_PATH = '/api/v1';
const OPERATIONS: readonly Operation[] = [
  ...peopleOperations,
  importOperation,
  ...groupOperations,
  ...serverOperations,
  ...shareOperations,
  ...requestOperations,
  ...upkeepOperations,
];

const honoPath = (path: string) => BASE_PATH + path.replace(/\{(\w+)\}/g, ':$1');

/** The management API, for the CLI and the institution's own systems. */
export function apiRoutes(deps: Deps, adminToken: string, metrics: Metrics): Hono<Env> {
  const app = new Hono<Env>();
  let document: object | undefined;
  app.get(`${BASE_PATH}/openapi.json`, (c) => {
    limitAnonymous(c);
    document ??= openApiDocument(OPERATIONS, deps.site.origin + BASE_PATH);
    return c.json(document);
  });

  const admit = createAdmission(deps.db, adminToken);
  app.get('/metrics', async (c) => {
    await admit(c, ['metrics']);
    return c.body(await metrics.scrape(), 200, { 'Content-Type': metrics.contentType, 'Cache-Control': 'no-store' });
  });
  for (const call of OPERATIONS) {
    app.on(call.method, honoPath(call.path), async (c) =>
      perform({ ...deps, actor: await admit(c, scopesFor(call)) }, call, c),
    );
  }
  app.use(`${BASE_PATH}/*`, async (c, next) => {
    await admit(c, scope.options);
    await next();
  });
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

async function bodyOf({ body, upload }: Operation, c: Context<Env>): Promise<unknown> {
  if (upload) return readUpload(c.env.incoming, upload);
  const bytes = body && (await readBody(c));
  return bytes?.length ? parseJson(bytes) : {};
}

async function perform(deps: Deps, call: Operation, c: Context<Env>): Promise<Response> {
  const body = await bodyOf(call, c);
  const { status, answer } = await call.perform(deps, {
    params: c.req.param(),
    query: { ...c.req.query() },
    headers: Object.fromEntries(Object.keys(call.headers?.shape ?? {}).map((name) => [name, c.req.header(name)])),
    body,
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
