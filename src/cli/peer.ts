import { type Command, Option } from 'commander';
import { api, type Json, path } from './client.js';
import { listing, showing, verb, zeroOrMore } from './verbs.js';

const DIALECTS = ['current', 'cavage', 'ocis', 'nextcloud', 'legacy', 'seafile'];

export function addPeerCommands(program: Command): void {
  const peer = verb(
    program,
    'peer',
    'rules for other servers',
    'peer allow cloud.example.org',
    "peer deny '*.spam.example.org'",
  );

  const rule = (name: string, description: string, flags: string, trust?: string) => {
    const command = verb(
      peer,
      `${name} <server>`,
      `${description}; replaces its rule`,
      `peer ${name} cloud.example.org${flags}`,
    );
    if (trust !== 'deny') {
      command
        .option('--unsigned', 'take unsigned requests from it')
        .option('--auto-accept', 'accept its shares without asking')
        .option('--no-inbound', 'take no new shares from its host')
        .option('--no-outbound', 'send no new shares to its host')
        .option('--max-pending <count>', 'the most unanswered shares from its host', zeroOrMore)
        .addOption(new Option('--dialect <name>', 'in place of the one that its discovery suggests').choices(DIALECTS));
    }
    showing(command, (server: string, options: Json) =>
      api('PUT', path`/peers/${server}`, { body: { trust, ...options } }),
    );
  };
  rule('allow', 'put a server on the allow list', ' --auto-accept', 'allow');
  rule('deny', 'refuse a host, on any port or path', '', 'deny');
  rule('set', 'give a server options, without allowing it; a deny stays', ' --unsigned');

  const columns = ['server', 'trust', 'unsigned', 'autoAccept', 'inbound', 'outbound', 'maxPending', 'dialect'];
  listing(verb(peer, 'list', 'list rules', 'peer list'), '/peers', columns, 'No rules. See "frontdoor peer --help".');
  showing(verb(peer, 'show <server>', "show a server's rule", 'peer show cloud.example.org'), (server: string) =>
    api('GET', path`/peers/${server}`),
  );
  showing(verb(peer, 'remove <server>', "remove a server's rule", 'peer remove cloud.example.org'), (server: string) =>
    api('DELETE', path`/peers/${server}`),
  );
}
