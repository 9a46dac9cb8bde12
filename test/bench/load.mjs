// Puts a server under load, and takes turns between contenders.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { adopt, script } from './stage.mjs';
import { cpuMicroseconds, familyCpuMicroseconds } from './usage.mjs';

const CONNECTIONS = 32;

/** A request as it goes on the wire. */
export function wireRequest(method, url, headers, body = '') {
  const { host, pathname, search } = new URL(url);
  const all = { host, ...headers, ...(body && { 'content-length': Buffer.byteLength(body) }) };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${pathname}${search} HTTP/1.1\r\n${lines.join('')}\r\n${body}`;
}

/**
 * Starts the generator. The result sends each of `requests` once, insists on `status` for all, and hands every
 * `sampleEvery`th body to `check` when the clock has stopped.
 */
export function startLoad() {
  const generator = fork(script('generator.mjs'), { serialization: 'advanced' });
  adopt(generator);
  return async ({ port, pid, postgresPid }, requests, check, options = {}) => {
    const cpu = () => [cpuMicroseconds(pid), postgresPid && familyCpuMicroseconds(postgresPid)];
    const before = cpu();
    generator.send({ port, requests, connections: CONNECTIONS, status: 200, sampleEvery: 50, ...options });
    const [{ error, seconds, p99, sample }] = await once(generator, 'message', {
      signal: AbortSignal.timeout(300_000),
    });
    if (error) throw new Error(error);
    const [node, postgres] = cpu().map((after, index) => (after - before[index]) / requests.length);
    for (const [index, body] of sample) await check(body, index);
    return { value: requests.length / seconds, p99, node, postgres };
  };
}

/** Runs each contender once to warm it up, and then `repeats` times in turn. Gives each one's runs under its name. */
export async function interleave({ repeats }, contenders) {
  const names = Object.keys(contenders);
  const runs = Object.fromEntries(names.map((name) => [name, []]));
  for (const name of names) await contenders[name]({ warmUp: true });
  for (let repeat = 0; repeat < repeats; repeat += 1) {
    // Nobody always runs in the wake of the same other.
    for (const name of repeat % 2 ? names.toReversed() : names) runs[name].push(await contenders[name]({}));
  }
  return runs;
}
