// npm run bench -- [--quick] [measure...]. The method is in docs/performance.md.
import { measureDelivery } from './delivery.mjs';
import { measureDiscovery } from './discovery.mjs';
import { measureDownload } from './download.mjs';
import { measureCommand, measureMemory } from './footprint.mjs';
import { measureIntrospection } from './introspection.mjs';
import { report } from './report.mjs';
import { clearStage } from './stage.mjs';
import { measureScale, measureTokens } from './tokens.mjs';

const MEASURES = {
  tokens: measureTokens,
  introspection: measureIntrospection,
  discovery: measureDiscovery,
  scale: measureScale,
  delivery: measureDelivery,
  download: measureDownload,
  memory: measureMemory,
  command: measureCommand,
};
const FULL = {
  repeats: 5,
  shares: 10_000,
  manyShares: 1_000_000,
  requests: 15_000,
  pages: 1000,
  deliveries: 500,
  mebibytes: 2048,
  idleSeconds: 5,
};
const QUICK = { ...FULL, repeats: 2, manyShares: 50_000, requests: 3000, pages: 200, deliveries: 100, mebibytes: 256 };

const args = process.argv.slice(2);
const plan = args.includes('--quick') ? QUICK : FULL;
const named = args.filter((arg) => arg !== '--quick');
if (process.platform !== 'linux' || named.some((name) => !Object.hasOwn(MEASURES, name))) {
  console.error(`usage, on Linux: npm run bench -- [--quick] [${Object.keys(MEASURES).join('] [')}]`);
  process.exit(2);
}

let clearing;
const clear = () => (clearing ??= clearStage().finally(() => (clearing = undefined)));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => clear().then(() => process.exit(1)));

const rows = [];
for (const name of named.length > 0 ? named : Object.keys(MEASURES)) {
  const started = performance.now();
  try {
    rows.push(...(await MEASURES[name](plan)));
  } catch (error) {
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  }
  await clear();
  console.error(`${name}: ${Math.round((performance.now() - started) / 1000)} s`);
}
console.log(`\n${report(rows, plan)}`);
