import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { printJson, printRows } from './terminal.js';
import { listing, listOf, showing, verb, wantsJson, wholeNumber } from './verbs.js';

const ADD =
  'pairing add files --webdav https://files.example.org/dav --integration-api https://files.example.org/ocm-ip';

export function addPairingCommands(program: Command): void {
  const pairing = verb(
    program,
    'pairing',
    'the Protocol Servers that serve what is shared',
    ADD,
    'pairing check files',
  );

  const add = verb(pairing, 'add <name>', 'pair a Protocol Server, or replace its pairing', ADD)
    .option('--webdav <url>', 'where it serves WebDAV')
    .option('--no-relay', 'give peers that URL, instead of relaying through this server')
    .option('--webapp <url>', 'where it opens its web app')
    .option('--targets <list>', 'how the web app may be opened (default: blank)', listOf('blank', 'iframe'))
    .option(
      '--modes <list>',
      'provisioned (the default), self-contained, introspected',
      listOf('provisioned', 'self-contained', 'introspected'),
    )
    .option('--integration-api <url>', 'its Integration API, for provisioned mode')
    .option('--domain <host>', 'its host[:port], for introspected mode')
    .option('--jwks-uri <url>', 'its key set, if not at the well-known path of its domain')
    .option('--resource-types <list>', 'what it serves (default: file,folder)', listOf())
    .option('--token-ttl <seconds>', 'how long access tokens last', wholeNumber);
  showing(add, (name: string, { webdav, relay, webapp, targets, modes = ['provisioned'], ...rest }: Json) => {
    if (!webdav && !webapp) add.error('error: give --webdav, --webapp or both');
    const protocols = { webdav: webdav && { uri: webdav, relay }, webapp: webapp && { uri: webapp, targets } };
    return api('PUT', path`/pairings/${name}`, { body: { protocols, modes, ...rest } });
  });

  const columns = ['name', 'modes', 'resourceTypes', 'integrationApi'];
  listing(
    verb(pairing, 'list', 'list pairings', 'pairing list'),
    '/pairings',
    columns,
    'No pairings. See "frontdoor pairing add --help".',
  );
  showing(verb(pairing, 'show <name>', 'show a pairing', 'pairing show files'), (name: string) =>
    api('GET', path`/pairings/${name}`),
  );

  const check = verb(pairing, 'check <name>', 'see whether the Protocol Server answers', 'pairing check files');
  check.action(async (name: string) => {
    const report = await api('POST', path`/pairings/${name}/check`);
    if (wantsJson(check)) printJson(report);
    else
      printRows((report.findings as Json[]).map((found) => [found.ok ? 'ok' : 'FAILED', found.check, found.message]));
    if (!report.ok) process.exitCode = 1;
  });

  const remove = verb(
    pairing,
    'remove <name>',
    'remove a pairing that no live share uses',
    'pairing remove files --force',
  );
  showing(remove.option('--force', 'revoke its live shares'), (name: string, query: { force?: boolean }) =>
    api('DELETE', path`/pairings/${name}`, { query }),
  );
}
