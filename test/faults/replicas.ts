import { expect } from 'vitest';
import { frontDoorEnvironment, managementClient } from '../support/front-door.js';
import { startServe } from '../support/process.js';
import { freePort, query } from '../support/resources.js';
import { startLink } from './link.js';

/** One `frontdoor serve` process. `logged` and `errors` cover all its lives. */
async function startReplica(env) {
  const lives = [];
  const logged = (pattern) =>
    lives.flatMap(({ output }) => output.stdout.split('\n').filter((line) => pattern.test(line)));
  const replica = {
    /** For a stand-in's `post`: a request that is signed for the public URL goes to this replica. */
    via: { tamper: (request) => ({ ...request, url: replica.url + new URL(request.url).pathname }) },
    /** Each life has a port of its own, since another test run on this machine may take one that is free. */
    async start() {
      const port = await freePort();
      const life = await startServe({ ...env, OCM_LISTEN: `127.0.0.1:${port}` }).catch((error) => {
        if (!error.message.includes('already in use')) throw error;
      });
      if (!life) return replica.start();
      lives.push(life);
      const url = `http://127.0.0.1:${port}`;
      return Object.assign(replica, managementClient(url), { url, port, up: true });
    },
    /** Also insists that it had not ended by itself. */
    async kill() {
      replica.up = false;
      expect(await lives.at(-1).kill()).toMatchObject({ signal: 'SIGKILL' });
    },
    stop: () => lives.at(-1).stop(),
    logged,
    errors: () => logged(/"level":"error"/),
  };
  return replica.start();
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
