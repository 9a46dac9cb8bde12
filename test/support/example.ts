import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { freePort, tempFolder } from './resources.js';

const PACKAGE = fileURLToPath(new URL('../..', import.meta.url));
const PAGE = readFileSync(join(PACKAGE, 'docs/protocol-server.md'), 'utf8');

/** Runs an example of the manual in a project of its own, which has this package installed. */
export async function startExample(name, door) {
  const code = PAGE.split(`\`\`\`js\n// ${name}\n`)[1].split('```')[0];
  expect(code.trim().split('\n').length).toBeLessThanOrEqual(30);
  const [cwd, port] = [await tempFolder(), await freePort()];
  await mkdir(join(cwd, 'node_modules'));
  await symlink(PACKAGE, join(cwd, 'node_modules/ocm-frontdoor'));
  for (const other of ['hono', '@hono'])
    await symlink(join(PACKAGE, 'node_modules', other), join(cwd, 'node_modules', other));
  await writeFile(join(cwd, name), code);
  const env = { PORT: String(port), OCM_URL: door.origin };
  const example = {
    origin: `http://localhost:${port}`,
    async start() {
      const child = spawn(process.execPath, [name], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
      const ended = once(child, 'close');
      example.kill = () => child.kill('SIGKILL') && ended;
      onTestFinished(example.kill);
      expect(String(await Promise.race([once(child.stdout, 'data'), ended]))).toBe('ready\n');
    },
  };
  await example.start();
  return example;
}
