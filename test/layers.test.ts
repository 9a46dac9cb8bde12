import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { describe, expect, test } from 'vitest';

const ROOT = new URL('../', import.meta.url);
const inSrc = (...names) => names.map((name) => `src/${name}`);

/** From the top down. */
const LAYERS = [
  inSrc('cli', 'server', 'federation', 'api', 'portal', 'relay', 'request', 'token-server', 'backup'),
  inSrc(
    'shares',
    'received',
    'invites',
    'tokens',
    'pairings',
    'users',
    'parties',
    'share-requests',
    'api-tokens',
    'doctor',
    'upkeep',
    'logins',
    'mail',
    'webhooks',
    'directory-services',
  ),
  inSrc('peers', 'outbox', 'keys', 'database', 'audit'),
  [...inSrc('ocm', 'signatures', 'net'), 'db'],
];

/** The companions stand apart, each with all that it may import. */
const COMPANIONS = new Map([
  ['src/protocol-server', inSrc('ocm', 'signatures', 'net')],
  ['src/gateway', inSrc('ocm', 'signatures', 'net', 'protocol-server')],
]);

/** A CLI call needs these, and must load no other code of any server. */
const OPEN_TO_CLI = inSrc('server/settings.js', 'server/data-folder.js', 'net/connect.js');
const LOADED_ON_DEMAND = ['src/server', 'src/token-server', 'src/backup', ...COMPANIONS.keys()];

const STATIC_IMPORT = /^\s*(?:(?:import|export)\b[^;'"`]*?\bfrom|import)\s*['"]([^'"]+)['"]/gm;
const DYNAMIC_IMPORT = /\bimport\(\s*['"`]([^'"`]+)['"`]/g;

const folderOf = (path) => path.split('/', path.startsWith('src/') ? 2 : 1).join('/');
const layerOf = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));
const isListed = (folder) => layerOf(folder) >= 0 || COMPANIONS.has(folder);

function readSources() {
  const paths = ['src', 'db'].flatMap((top) =>
    readdirSync(new URL(top, ROOT), { recursive: true }).map((path) => `${top}/${path}`),
  );
  const code = paths.filter((path) => /\.[cm]?[jt]sx?$/.test(path));
  return Object.fromEntries(code.map((path) => [path, readFileSync(new URL(path, ROOT), 'utf8')]));
}

/** The imports that lead from one folder into another. */
function crossings(sources) {
  return Object.entries(sources).flatMap(([file, source]) => {
    const code = source.replace(/(?:^|\s)\/\/.*|^\s*\/\*[\s\S]*?\*\//gm, '');
    return [STATIC_IMPORT, DYNAMIC_IMPORT]
      .flatMap((pattern) =>
        [...code.matchAll(pattern)].map(([, name]) => ({ name, dynamic: pattern === DYNAMIC_IMPORT })),
      )
      .filter(({ name }) => name.startsWith('.'))
      .map(({ name, dynamic }) => {
        const target = posix.join(posix.dirname(file), name);
        return { file, target, dynamic, from: folderOf(file), to: folderOf(target) };
      })
      .filter(({ from, to }) => from !== to && to !== 'package.json');
  });
}

function faultOf({ from, to, target, dynamic }) {
  if (!isListed(to)) return 'is in no layer';
  if (from === 'src/cli' && OPEN_TO_CLI.includes(target)) return undefined;
  if (target !== `${to}/index.js`) return 'is not the index of its folder';
  if (from === 'src/cli') return LOADED_ON_DEMAND.includes(to) && !dynamic ? 'must be imported dynamically' : undefined;
  if (COMPANIONS.has(from)) return COMPANIONS.get(from).includes(to) ? undefined : 'is closed to this companion';
  if (COMPANIONS.has(to)) return 'is a companion';
  return layerOf(to) < layerOf(from) ? 'is in a higher layer' : undefined;
}

function importFaults(sources) {
  return crossings(sources).flatMap((crossing) => {
    const fault = faultOf(crossing);
    return fault ? [`${crossing.file} imports ${crossing.target}, which ${fault}`] : [];
  });
}

function cycles(sources) {
  const edges = crossings(sources);
  const found = new Set();
  const done = new Set();
  const visit = (folder, trail) => {
    if (trail.includes(folder)) found.add([...trail.slice(trail.indexOf(folder)), folder].join(' → '));
    else if (!done.has(folder)) {
      for (const { from, to } of edges) if (from === folder) visit(to, [...trail, folder]);
      done.add(folder);
    }
  };
  for (const { from } of edges) visit(from, []);
  return [...found];
}

const unlisted = (sources) => [...new Set(Object.keys(sources).map(folderOf))].filter((folder) => !isListed(folder));

describe('the source', () => {
  const sources = readSources();

  test('has every folder in a layer', () => {
    expect(unlisted(sources)).toEqual([]);
  });

  test('imports only downwards or sideways, and only through an index', () => {
    expect(crossings(sources)).toContainEqual(expect.objectContaining({ from: 'src/net', to: 'src/ocm' }));
    expect(importFaults(sources)).toEqual([]);
  });

  test('has no cycle between folders', () => {
    expect(cycles(sources)).toEqual([]);
  });
});

describe('the check itself', () => {
  test.each([
    ['src/ocm/a.ts', "import { a } from '../peers/index.js';", 'higher layer'],
    ['src/ocm/a.ts', "import type {\n  A, // the peer's\n  B,\n} from '../peers/index.js';", 'higher layer'],
    ['src/ocm/a.ts', "export * from '../peers/index.js';", 'higher layer'],
    ['src/ocm/a.ts', "import '../peers/index.js';", 'higher layer'],
    ['db/migrations/a.ts', "await import('../../src/keys/index.js');", 'higher layer'],
    ['src/api/a.ts', "import { a } from '../ocm/json.js';", 'not the index'],
    ['src/api/a.ts', "import { a } from '../server/settings.js';", 'not the index'],
    ['src/api/a.ts', "import { a } from '../../test/index.js';", 'in no layer'],
    ['src/cli/a.ts', "import { a } from '../server/index.js';", 'dynamically'],
    ['src/cli/a.ts', "import { a } from '../gateway/index.js';", 'dynamically'],
    ['src/server/a.ts', "await import('../gateway/index.js');", 'is a companion'],
    ['src/gateway/a.ts', "import { a } from '../../db/index.js';", 'closed to'],
    ['src/protocol-server/a.ts', "import { a } from '../gateway/index.js';", 'closed to'],
  ])('faults %s for %j', (file, code, words) => {
    expect(importFaults({ [file]: code })).toEqual([expect.stringContaining(words)]);
  });

  test('allows the exceptions', () => {
    const sources = {
      'src/cli/a.ts': "import { a } from '../server/settings.js';\nawait import('../gateway/index.js');",
      'src/gateway/a.ts': "import { a } from '../protocol-server/index.js';",
    };
    expect(importFaults(sources)).toEqual([]);
  });

  test('finds a cycle and a stray folder', () => {
    const sources = {
      'src/net/a.ts': "import '../ocm/index.js';",
      'src/ocm/a.ts': "import '../net/index.js';",
      'src/stray/a.ts': '',
    };
    expect(cycles(sources)).toEqual(['src/net → src/ocm → src/net']);
    expect(unlisted(sources)).toEqual(['src/stray']);
  });
});
