import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { readSettings } from '../../src/server/index.js';
import { ADMIN_TOKEN } from '../support/front-door.js';
import { cliWith } from '../support/process.js';
import { sendingScene } from '../support/scenes.js';
import { deployFile, deployPath, requireTool } from './tools.js';

const UNITS = readdirSync(deployPath('systemd')).filter((name) => /\.(service|timer)$/.test(name));
const run = (...line) => spawnSync(line[0], line.slice(1), { encoding: 'utf8' });
const matches = (text, pattern) => [...new Set(text.match(pattern))];

test('the files name only settings and flags that exist', async () => {
  const names = ['Dockerfile', 'compose/compose.yaml', 'kubernetes/frontdoor.yaml', 'systemd/frontdoor.env'];
  const text = [...names, ...UNITS.map((name) => `systemd/${name}`)].map(deployFile).join('\n');
  const read = [];
  readSettings(new Proxy({}, { get: (_, name) => void read.push(name) }));
  const settings = matches(text, /(?<!\{)\b(OCM|DATABASE)_\w+(?=[:=])/g);
  expect(settings).toContain('OCM_SECRET_KEY_FILE');
  expect(read).toEqual(expect.arrayContaining(settings));

  const flags = matches(text.replace(/^(RUN|COPY) .*/gm, ''), /--[a-z-]+(?==)/g);
  expect(flags).toContain('--root');
  expect(matches(await cliWith({}).text('gateway', '--help'), /--[a-z-]+/g)).toEqual(expect.arrayContaining(flags));
});

test('the alerts name only metrics that a server gives', async () => {
  const { door, peer, share } = await sendingScene();
  const { secret } = await share();
  await peer.exchange(door, secret, {}, { ageSeconds: 1000 });
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const scrape = await (await fetch(`${door.url}/metrics`, { headers })).text();
  const used = matches(deployFile('prometheus/alerts.yml'), /\bocm_\w+|route="[^"]+"/g);
  expect(used).toContain('ocm_outbox_depth');
  expect(matches(scrape, /^ocm_\w+|route="[^"]+"/gm)).toEqual(expect.arrayContaining(used));
  expect(scrape).toContain('ocm_signature_failures_total{reason="time"} 1');
});

test('promtool takes the rules, and each alert fires when it should', ({ skip }) => {
  const promtool = requireTool(skip, 'promtool');
  for (const line of [
    ['check', 'rules', deployPath('prometheus/alerts.yml')],
    ['check', 'config', '--syntax-only', deployPath('prometheus/prometheus.yml')],
    ['test', 'rules', fileURLToPath(new URL('alerts.test.yml', import.meta.url))],
  ]) {
    const { status, stdout, stderr } = run(promtool, ...line);
    expect(status, stdout + stderr).toBe(0);
  }
});

test('systemd takes the units without a remark', ({ skip }) => {
  const analyze = requireTool(skip, 'systemd-analyze');
  const { status, stderr } = run(analyze, 'verify', ...UNITS.map((name) => deployPath(`systemd/${name}`)));
  // It also remarks on the machine's own units.
  expect({ status, remarks: matches(stderr, /.*frontdoor.*/g) }).toEqual({ status: 0, remarks: [] });
});
