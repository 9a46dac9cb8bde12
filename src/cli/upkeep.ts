import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { printFields, printJson, printTable } from './terminal.js';
import { listing, listOf, showing, span, verb, wantsJson } from './verbs.js';

export function addUpkeepCommands(program: Command): void {
  addStatusCommand(program);
  addOutboxCommands(program);
  const audit = verb(
    program,
    'audit',
    'list who did what, newest first',
    'audit --user alice',
    'audit --subject 0b9d6c1e-7a43-4f0a-8d52-3e6f1a2b9c70',
  )
    .option('--subject <id>', 'only about this share, request, pairing or the like')
    .option('--user <id>', 'only what concerns this user');
  listing(audit, '/audit', ['at', 'actor', 'action', 'subject', 'user', 'party'], 'Nothing has been recorded.');
  addKeyCommands(program);
  addTokenCommands(program);
}

function addStatusCommand(program: Command): void {
  const status = verb(program, 'status', 'count shares and waiting messages, and check the pairings', 'status');
  status.action(async () => {
    const now = await api('GET', '/status');
    if (wantsJson(status)) return printJson(now);
    const tally = (counts: unknown, say: (name: string, value: unknown) => string) =>
      Object.entries(counts as Json)
        .map(([name, value]) => say(name, value))
        .join(', ') || 'none';
    const byState = (counts: unknown) => tally(counts, (state, count) => `${count} ${state}`);
    const { depth, failing, oldestSeconds } = now.outbox as Json;
    printFields({
      ...now,
      database: `PostgreSQL ${now.database}`,
      shares: byState(now.shares),
      received: byState(now.received),
      outbox: depth ? `${depth} waiting, ${failing} failing, the oldest for ${oldestSeconds} s` : 'empty',
      pairings: tally(now.pairings, (name, up) => `${name} ${up ? 'ok' : 'FAILED'}`),
    });
  });
}

function addOutboxCommands(program: Command): void {
  const outbox = verb(program, 'outbox', 'messages that wait for peers, Protocol Servers and others', 'outbox list');
  const list = verb(
    outbox,
    'list',
    'list waiting messages, newest first',
    'outbox list --destination cloud.example.org',
  ).option('--destination <name>', 'only those for this destination');
  listing(list, '/outbox', ['id', 'kind', 'destination', 'attempts', 'nextTryAt', 'lastError'], 'No message waits.');
  const retry = verb(outbox, 'retry [id]', 'try one message now, or all', 'outbox retry', 'outbox retry 17').option(
    '--destination <name>',
    'only those for this destination',
  );
  showing(retry, (id: string | undefined, { destination }: Json) =>
    api('POST', '/outbox/retry', { body: { id, destination } }),
  );
  showing(
    verb(outbox, 'drop <id>', 'give a message up; a share that waits for it fails', 'outbox drop 17'),
    (id: string) => api('DELETE', path`/outbox/${id}`),
  );
}

function addKeyCommands(program: Command): void {
  const key = verb(program, 'key', 'the keys with which we sign', 'key rotate');
  const show = (command: Command, keys: Json) =>
    wantsJson(command)
      ? printJson(keys)
      : printTable(keys.items as Json[], ['id', 'purpose', 'alg', 'state', 'signsFrom', 'retiresAt']);
  const list = verb(key, 'list', 'list keys', 'key list');
  list.action(async () => show(list, await api('GET', '/keys')));
  const rotate = verb(
    key,
    'rotate',
    'publish a new key, and sign with it once peers can know it',
    'key rotate',
    'key rotate --wait 1d',
  ).option('--wait <span>', 'how long it is only published (default: 65m)', span);
  rotate.action(async ({ wait }: Json) =>
    show(rotate, await api('POST', '/keys/rotate', { body: { waitSeconds: wait } })),
  );
  const revoke = verb(
    key,
    'revoke <id>',
    'drop a key, named by its id or kid, at once, and with it the tokens that it signed',
    'key revoke 3f9c2a7be4d10865',
  );
  revoke.action(async (given: string) => {
    const id = given.includes('#') ? await idOfKid(given) : given;
    show(revoke, await api('DELETE', path`/keys/${id}`));
  });
}

async function idOfKid(kid: string): Promise<string> {
  const found = ((await api('GET', '/keys')).items as Json[]).find((key) => key.kid === kid);
  if (!found) throw new Error(`there is no key "${kid}"; see "frontdoor key list"`);
  return String(found.id);
}

function addTokenCommands(program: Command): void {
  const sample = 'token create prometheus --scopes metrics';
  const token = verb(program, 'token', 'named tokens for the management API', sample);
  const create = verb(token, 'create <name>', 'make a token, which is shown this once', sample).requiredOption(
    '--scopes <list>',
    'read-only, shares, metrics, admin',
    listOf('read-only', 'shares', 'metrics', 'admin'),
  );
  showing(create, (name: string, { scopes }: Json) => api('POST', '/tokens', { body: { name, scopes } }));
  listing(
    verb(token, 'list', 'list tokens', 'token list'),
    '/tokens',
    ['name', 'scopes', 'createdAt'],
    'No tokens. See "frontdoor token create --help".',
  );
  showing(verb(token, 'revoke <name>', 'revoke a token', 'token revoke prometheus'), (name: string) =>
    api('DELETE', path`/tokens/${name}`),
  );
}
