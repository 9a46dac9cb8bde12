import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { listing, listOf, showing, verb } from './verbs.js';

export function addGroupCommands(program: Command): void {
  const sample = 'group add physics --name "Physics Department" --members alice,bob';
  const group = verb(program, 'group', 'groups of our users, with which others can share', sample);

  const add = verb(group, 'add <id>', 'add a group, or replace its details', sample)
    .option('--name <text>', 'the name that others see (default: the id)')
    .option('--members <list>', 'user ids; replaces the members', listOf());
  showing(add, (id: string, { name = id, members }: Json) =>
    api('PUT', path`/groups/${id}`, { body: { displayName: name, members } }),
  );
  listing(
    verb(group, 'list', 'list groups', 'group list'),
    '/groups',
    ['id', 'address', 'displayName', 'members'],
    'No groups. See "frontdoor group add --help".',
  );
  showing(verb(group, 'show <id>', 'show a group', 'group show physics'), (id: string) =>
    api('GET', path`/groups/${id}`),
  );
  showing(
    verb(group, 'join <id> <user>', "add a member, who is offered the group's shares", 'group join physics carol'),
    (id: string, user: string) => api('PUT', path`/groups/${id}/members/${user}`),
  );
  showing(
    verb(group, 'leave <id> <user>', "remove a member, who loses the group's shares", 'group leave physics carol'),
    (id: string, user: string) => api('DELETE', path`/groups/${id}/members/${user}`),
  );
  showing(
    verb(group, 'remove <id>', 'remove a group, and end what it has received', 'group remove physics'),
    (id: string) => api('DELETE', path`/groups/${id}`),
  );
}
