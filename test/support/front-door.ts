import { expect, inject, onTestFinished } from 'vitest';
import { createLogger, readSettings, startServer } from '../../src/server/index.js';
import { freePort, newDatabase, query, SECRET_KEY } from './resources.js';

export const ADMIN_TOKEN = 'admin-token-of-the-tests';

export async function answerOf(response) {
  const text = await response.text();
  const isJson = /json/.test(response.headers.get('content-type') ?? '');
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

/** A client of one server's management API. `api` gives any answer; `ok` insists on success and gives its body. */
export function managementClient(origin, token = ADMIN_TOKEN) {
  const api = async (method, path, body = undefined, headers = {}) => {
    const request = {
      method,
      headers: {
        authorization: `Bearer ${token}`,
        'content-type': 'application/json',
        connection: 'close',
        ...headers,
      },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    };
    return answerOf(await fetch(`${origin}/api/v1${path}`, request));
  };
  const ok = async (...call) => {
    const answer = await api(...call);
    expect(answer.status, answer.text).toBeLessThan(300);
    return answer.body;
  };
  return {
    api,
    ok,
    items: async (path) => (await ok('GET', path)).items,
    /** For `expect.poll`. */
    stateOf: (path) => async () => (await ok('GET', path)).state,
  };
}

/** The settings of a front door with its own database and port. */
export async function frontDoorEnvironment(overrides = {}, template = undefined) {
  const port = await freePort();
  return {
    OCM_PUBLIC_URL: `http://localhost:${port}`,
    OCM_LISTEN: `127.0.0.1:${port}`,
    OCM_SECRET_KEY: SECRET_KEY,
    OCM_ADMIN_TOKEN: ADMIN_TOKEN,
    DATABASE_URL: overrides.DATABASE_URL ?? (await newDatabase(template)),
    ...overrides,
  };
}

/** A whole front door in this process, stopped when the test ends. No test may make it log an internal error. */
export async function startFrontDoor({ env: overrides = {}, clock = undefined, users = [] } = {}) {
  const env = await frontDoorEnvironment(
    overrides,
    'OCM_SECRET_KEY' in overrides ? undefined : inject('migratedDatabase'),
  );
  const logs = [];
  const log = createLogger('debug', { write: (line) => logs.push(JSON.parse(line)) });
  const settings = readSettings(env);
  const { stop, url } = await startServer(settings, log, clock);
  onTestFinished(async () => {
    await stop();
    expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
  });
  const sql = (text, values = []) => query(env.DATABASE_URL, text, values);
  const door = {
    ...settings.site,
    ...managementClient(url),
    url,
    env,
    logs,
    stop,
    sql,
    get: async (path) => answerOf(await fetch(url + path)),
    /** Resolves when every queued message has been delivered or dropped. */
    idle: () => expect.poll(() => sql('select kind, last_error from outbox')).toEqual([]),
    /** Makes waiting retries due. */
    retryNow: () => sql('update outbox set run_at = now() where not leased'),
  };
  for (const id of users)
    await door.ok('PUT', `/users/${id}`, { displayName: `${id} Example`, email: `${id}@example.org` });
  return door;
}
