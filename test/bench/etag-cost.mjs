// What the root ETag of 100,000 files costs, for a peer that asks five times a second.
// After "npm run build": node test/bench/etag-cost.mjs [folders]
import { mkdirSync, mkdtempSync, realpathSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { FolderTags } from '../../dist/src/gateway/files/tags.js';

const FILES = 100_000;
const FOLDERS = Number(process.argv[2] ?? 1000);
const POLLING_MS = 30_000;

const root = realpathSync(mkdtempSync(join(tmpdir(), 'frontdoor-bench-')));
const tags = new FolderTags(() => new Date());
const ask = async () => {
  const started = performance.now();
  return { tag: await tags.reader(root)(root, statSync(root)), ms: performance.now() - started };
};
const report = (what, value, unit) => console.log(`${what}: ${value.toFixed(1)} ${unit}`);

try {
  for (let i = 0; i < FOLDERS; i += 1) mkdirSync(join(root, `${i}`));
  for (let i = 0; i < FILES; i += 1) writeFileSync(join(root, `${i % FOLDERS}/${i}`), '');
  const first = await ask();
  report('the first answer', first.ms, 'ms');

  writeFileSync(join(root, '0/0'), 'changed on disk');
  const [started, cpu, answers] = [performance.now(), process.cpuUsage(), []];
  for (; performance.now() - started < POLLING_MS; await sleep(200)) {
    answers.push({ ...(await ask()), after: performance.now() - started });
  }
  const { user, system } = process.cpuUsage(cpu);
  const waits = answers.map(({ ms }) => ms).sort((a, b) => a - b);
  report('the median answer', waits[waits.length >> 1], 'ms');
  report('the slowest answer', waits.at(-1), 'ms');
  report('processor time', (user + system) / 10 / (performance.now() - started), '% of one core');
  report('a change on disk showed after', answers.find(({ tag }) => tag !== first.tag).after / 1000, 's');

  writeFileSync(join(root, '0/0'), 'changed through the gateway');
  tags.changed(join(root, '0/0'));
  report('the answer after a change through the gateway', (await ask()).ms, 'ms');
} finally {
  tags.close();
  rmSync(root, { recursive: true, force: true });
}
