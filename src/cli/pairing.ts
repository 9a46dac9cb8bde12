import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { printJson, printRows } from './terminal.js';
import { listing, listOf, showing, span, verb, wantsJson, wholeNumber } from './verbs.js';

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
    .option('--ssh <host:port>', 'where it serves SFTP')
    .option('--token-server <url>', 'it is a Token Server at this URL, for all new shares')
    .option('--direct', "advertise the Token Server's own token endpoint")
    .option(
      '--modes <list>',
      'provisioned (the default), self-contained, introspected',
      listOf('provisioned', 'self-contained', 'introspected'),
    )
    .option('--integration-api <url>', 'its Integration API, for provisioned mode')
    .option('--domain <host>', 'its host[:port], for introspected mode')
    .option('--jwks-uri <url>', 'its key set, if not at the well-known path of its domain')
    .option('--resource-types <list>', 'what it serves (default: file,folder)', listOf())
    .option('--token-ttl <seconds>', 'how long access tokens last', wholeNumber)
    .option('--reprovision <span>', 'provision live shares again this often (default: 12h for a web app)', span)
    .option('--revoke-path <word>', 'its revocation route, if not "revoke"')
    .option('--self-service', 'users may share through it on the pages; its storage must be scoped to the owner')
    .option('--trusted-origins <list>', 'other origins at which it may put a relayed share', listOf())
    .option('--no-move', 'refuse if a server at another address has this name');
  showing(
    add,
    (
      name: string,
      {
        webdav,
        relay,
        webapp,
        targets,
        ssh,
        tokenServer,
        direct,
        reprovision,
        move,
        modes = ['provisioned'],
        ...rest
      }: Json,
    ) => {
      if (!webdav && !webapp && !ssh && !tokenServer)
        add.error('error: give --webdav, --webapp, --ssh or --token-server');
      if (!relay && !webdav) add.error('error: --no-relay needs --webdav');
      if (targets && !webapp) add.error('error: --targets needs --webapp');
      if (direct && !tokenServer) add.error('error: --direct needs --token-server');
      const protocols = {
        webdav: webdav && { uri: webdav, relay },
        webapp: webapp && { uri: webapp, targets },
        ssh: ssh && { uri: ssh },
      };
      return api('PUT', path`/pairings/${name}`, {
        query: move ? {} : { move: false },
        body: {
          protocols,
          modes,
          tokenServer: tokenServer && { uri: tokenServer, direct },
          reprovisionSeconds: reprovision,
          ...rest,
        },
      });
    },
  );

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
