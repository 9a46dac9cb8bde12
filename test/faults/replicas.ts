import { expect } from 'vitest';
import { frontDoorEnvironment, managementClient } from '../support/front-door.js';
import { startServe } from '../support/process.js';
import { freePort, query } from '../support/resources.js';
import { startLink } from './link.js';

/** One `frontdoor serve` process on a port of its own. `logged` and `errors` cover all its lives. */
async function startReplica(shared) {
  const port = await freePort();
  const env = { ...shared, OCM_LISTEN: `127.0.0.1:${port}` };
  const url = `http://127.0.0.1:${port}`;
  const lives = [await startServe(env)];
  const logged = (pattern) =>
    lives.flatMap(({ output }) => output.stdout.split('\n').filter((line) => pattern.test(line)));
  return {
    ...managementClient(url),
    url,
    port,
    /** For a stand-in's `post`: a request that is signed for the public URL goes to this replica. */
    via: { tamper: (request) => ({ ...request, url: url + new URL(request.url).pathname }) },
    stop: () => lives.at(-1).stop(),
    /** Also insists that it had not ended by itself. */
    kill: async () => expect(await lives.at(-1).kill()).toMatchObject({ signal: 'SIGKILL' }),
    start: async () => lives.push(await startServe(env)),
    logged,
    errors: () => logged(/"level":"error"/),
  };
}

/** Replicas that start at the same moment, behind a public URL that deals connections out in turn. */
export async function startReplicas(count, overrides = {}) {
  const env = await frontDoorEnvironment(overrides);
  const { origin, host: server, port } = new URL(env.OCM_PUBLIC_URL);
  let replicas = [];
  let turn = 0;
  await startLink(() => ({ host: '127.0.0.1', port: replicas[turn++ % count].port }), Number(port));
  replicas = await Promise.all(Array.from({ length: count }, () => startReplica(env)));
  const sql = (text, values = []) => query(env.DATABASE_URL, text, values);
  const idle = () => expect.poll(() => sql('select kind, last_error from outbox')).toEqual([]);
  return { replicas, origin, server, env, sql, idle };
}
