import type { Command } from 'commander';
import { api, type Json, path, Refusal } from './client.js';
import { printable, printJson } from './terminal.js';
import { addUserImportCommand } from './user-import.js';
import { listing, moment, showing, verb, wantsJson } from './verbs.js';

export function addPeopleCommands(program: Command): void {
  addUserCommands(program);
  addInviteCommands(program);
  addContactCommands(program);
}

function addUserCommands(program: Command): void {
  const sample = 'user add alice --name "Alice Example" --email alice@example.org';
  const user = verb(program, 'user', 'the people who share and receive', sample);

  const add = verb(user, 'add <id>', 'add a user, or replace all their details', sample);
  showing(withDetails(add, ' (default: the id)'), addUser);
  const update = verb(
    user,
    'update <id>',
    'change the details that are given, and keep the others',
    'user update alice --ssh-key "$(cat ~/.ssh/id_ed25519.pub)"',
  );
  showing(withDetails(update), async (id: string, { name, email, sshKey }: Json) => {
    if ((name ?? email ?? sshKey) === undefined) update.error('error: give --name, --email or --ssh-key');
    const old = await api('GET', path`/users/${id}`);
    return api('PUT', path`/users/${id}`, {
      body: { displayName: name ?? old.displayName, email: email ?? old.email, sshKeys: sshKey ?? old.sshKeys },
    });
  });
  addUserImportCommand(user);
  const columns = ['id', 'address', 'displayName', 'email'];
  listing(
    verb(user, 'list', 'list users', 'user list'),
    '/users',
    columns,
    'No users. See "frontdoor user add --help".',
  );
  showing(verb(user, 'show <id>', 'show a user', 'user show alice'), (id: string) => api('GET', path`/users/${id}`));
  const link = verb(user, 'login-link <id>', 'print a one-time link that signs a user in', 'user login-link alice');
  link.action(async (id: string) => {
    const made = await api('POST', path`/users/${id}/login-link`);
    if (wantsJson(link)) return printJson(made);
    console.log(printable(String(made.link)));
    console.error(`Open it in a browser. It works once, until ${printable(String(made.expiresAt))}.`);
  });
  const remove = verb(
    user,
    'remove <id>',
    'remove a user, and decline what they received',
    'user remove alice --force',
  );
  showing(remove.option('--force', 'revoke their live shares'), (id: string, query: { force?: boolean }) =>
    api('DELETE', path`/users/${id}`, { query }),
  );
}

function withDetails(command: Command, defaultName = ''): Command {
  return command
    .option('--name <text>', `the name that others see${defaultName}`)
    .option('--email <address>', 'shown to those whose invites they accept')
    .option(
      '--ssh-key <key>',
      'the text of an OpenSSH public key; repeat it for all their keys',
      (key, earlier: string[] = []) => [...earlier, key],
    );
}

async function addUser(id: string, { name, email, sshKey }: Json): Promise<Json> {
  const old = await api('GET', path`/users/${id}`).catch((error: unknown) => {
    if (error instanceof Refusal && error.code === 'unknown_user') return undefined;
    throw error;
  });
  const saved = await api('PUT', path`/users/${id}`, { body: { displayName: name ?? id, email, sshKeys: sshKey } });
  if (!old) return saved;
  const dropped = [
    !name && old.displayName !== saved.displayName && `the name "${old.displayName}"`,
    !email && old.email && `the e-mail address ${old.email}`,
    !sshKey && (old.sshKeys as string[]).length > 0 && 'the SSH keys',
  ].filter(Boolean);
  if (dropped.length > 0)
    console.error(
      printable(`Replaced ${id}, and dropped ${dropped.join(', ')}. "user update" keeps what is not given.`),
    );
  return saved;
}

function addInviteCommands(program: Command): void {
  const invite = verb(
    program,
    'invite',
    'invites, by which users of two servers become contacts',
    'invite create alice',
  );

  const create = verb(invite, 'create <user>', 'make an invite to pass on', 'invite create alice --expires 7d');
  showing(
    create
      .option('--expires <when>', 'a span, date or time (default: 30d)', moment)
      .option('--email <address>', 'mail it to this address'),
    (user: string, { expires, email }: Json) => api('POST', '/invites', { body: { user, expiresAt: expires, email } }),
  );
  const accept = verb(
    invite,
    'accept <user> <invite>',
    'accept an invite string or link',
    'invite accept bob "https://ocm.example.org/wayf?token=1f2e"',
  );
  showing(accept, (user: string, text: string) => api('POST', '/contacts', { body: { user, invite: text } }));
  const list = verb(invite, 'list', 'list invites', 'invite list --user alice').option(
    '--user <id>',
    "only this user's",
  );
  listing(
    list,
    '/invites',
    ['id', 'user', 'state', 'acceptedBy', 'expiresAt'],
    'No invites. See "frontdoor invite create --help".',
  );
  const withdraw = verb(
    invite,
    'withdraw <id>',
    'withdraw an open invite',
    'invite withdraw 6f1c0c0e-5b7a-4c1e-9a55-2f0d3c8e7b41',
  );
  showing(withdraw, (id: string) => api('DELETE', path`/invites/${id}`));
}

function addContactCommands(program: Command): void {
  const contact = verb(program, 'contact', 'who is known to whom through an invite', 'contact list --user alice');

  const list = verb(contact, 'list', 'list contacts', 'contact list --user alice').option(
    '--user <id>',
    "only this user's",
  );
  listing(list, '/contacts', ['user', 'address', 'name', 'email'], 'No contacts. See "frontdoor invite --help".');
  const remove = verb(
    contact,
    'remove <user> <address>',
    'remove a contact; shares stay',
    'contact remove alice bob@cloud.example.org',
  );
  showing(remove, (user: string, address: string) => api('DELETE', path`/contacts/${address}`, { query: { user } }));
}
