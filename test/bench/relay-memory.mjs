// Moves one large file up and down through the relay, and reports how far each server's memory rose. Linux only.
// After "npm run build": node test/bench/relay-memory.mjs [MiB]
import { execFileSync, spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));
const MEBIBYTES = Number(process.argv[2] ?? 2048);
const LIMIT_MIB = 64;
const signal = AbortSignal.timeout(600_000);

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

const cwd = mkdtempSync(join(tmpdir(), 'frontdoor-bench-'));
const port = await freePort();
const env = { OCM_PUBLIC_URL: `http://localhost:${port}`, OCM_LISTEN: `127.0.0.1:${port}` };
const cli = (line) => JSON.parse(execFileSync(process.execPath, [MAIN, ...line.split(' '), '--json'], { cwd, env }));
const servers = new Map();

/** Gives what the server says when it is ready. */
async function start(line) {
  const child = spawn(process.execPath, [MAIN, ...line.split(' ')], { cwd, env, stdio: ['ignore', 'ignore', 'pipe'] });
  servers.set(line.split(' ')[0], { child, closed: once(child, 'close') });
  const words = String(await once(child.stderr, 'data', { signal }));
  if (!words.includes('is serving')) throw new Error(words);
  return words;
}

async function upload({ url, authorization }, mebibytes) {
  const [block, hash] = [randomBytes(2 ** 20), createHash('sha256')];
  const headers = { authorization, 'content-length': mebibytes * block.length };
  const put = request(`${url}/large`, { method: 'PUT', headers, signal });
  const blocks = Array.from({ length: mebibytes }, () => hash.update(block) && block);
  const [[response]] = await Promise.all([once(put, 'response'), pipeline(blocks, put)]);
  if (response.resume().statusCode >= 300) throw new Error(`PUT answered ${response.statusCode}`);
  return hash.digest('hex');
}

async function download({ url, authorization }, pauseMs) {
  const [response] = await once(request(`${url}/large`, { headers: { authorization }, signal }).end(), 'response');
  // Without back-pressure, the servers would fill up during this pause.
  await sleep(pauseMs);
  const hash = createHash('sha256');
  for await (const chunk of response) hash.update(chunk);
  return hash.digest('hex');
}

const memory = ({ child }, field) =>
  Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024;

try {
  mkdirSync(join(cwd, 'files/data'), { recursive: true });
  await start('serve');
  const welcome = await start(
    `gateway --root files --ocm ${env.OCM_PUBLIC_URL} --listen 127.0.0.1:${await freePort()}`,
  );
  cli(/pairing add .*/.exec(welcome)[0]);
  cli('user add alice');
  cli(`share create data --owner alice --with alice@localhost:${port} --permissions read,write`);
  const { id } = cli(`received accept ${cli('received list').items[0].id}`);
  const access = cli(`received access ${id}`);
  await upload(access, 1);
  await download(access, 0);

  const before = new Map([...servers].map(([name, server]) => [name, memory(server, 'VmRSS')]));
  const measured = async (what, transfer) => {
    const started = performance.now();
    const digest = await transfer();
    console.log(`${what} of ${MEBIBYTES} MiB: ${((performance.now() - started) / 1000).toFixed(1)} s`);
    for (const [name, server] of servers) {
      // The kernel's own high-water mark, so no peak falls between two looks.
      const rise = memory(server, 'VmHWM') - before.get(name);
      console.log(
        `  ${name}: ${before.get(name).toFixed(0)} MiB at first; its peak so far is ${rise.toFixed(0)} MiB more`,
      );
      if (rise > LIMIT_MIB) process.exitCode = 1;
    }
    return digest;
  };
  const sent = await measured('upload', () => upload(access, MEBIBYTES));
  if (sent !== (await measured('download', () => download(access, 3000)))) throw new Error('the bytes differ');
} finally {
  for (const { child, closed } of servers.values()) if (child.kill()) await closed;
  rmSync(cwd, { recursive: true, force: true });
}
