import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { listing, listOf, moment, rights, showing, stateOption, verb } from './verbs.js';

const ID = '4c7e1b52-9d08-4a36-b1f4-7a2e5c9d3f60';

export function addRequestCommands(program: Command): void {
  const request = verb(
    program,
    'request',
    'requests to share a share again, or to share a collection',
    'request list --state pending',
    `request approve ${ID}`,
  );

  const list = verb(
    request,
    'list',
    'list requests in both directions, newest first',
    'request list --user alice --state pending',
  )
    .option('--user <id>', "only this user's")
    .addOption(stateOption('pending', 'sent', 'approved', 'declined', 'failed'));
  listing(
    list,
    '/requests',
    ['id', 'direction', 'kind', 'user', 'name', 'shareWith', 'permissions', 'state'],
    'No requests.',
  );
  showing(verb(request, 'show <id>', 'show a request', `request show ${ID}`), (id: string) =>
    api('GET', path`/requests/${id}`),
  );

  const approve = verb(
    request,
    'approve <id>',
    'say yes, which makes the share',
    `request approve ${ID}`,
    `request approve ${ID} --resource surveys/2030`,
  )
    .option('--resource <resource>', 'for a collection: what to share')
    .option('--type <type>', 'for a collection: its resource type (default: folder)')
    .option('--name <text>', 'what the recipient sees')
    .option('--permissions <list>', 'in place of those that were asked for', rights)
    .option('--expires <when>', 'a span such as 7d, a date or a time', moment)
    .option('--pairing <list>', 'needed when several pairings could serve it', listOf());
  showing(approve, (id: string, { type, expires, ...rest }: Json) =>
    api('POST', path`/requests/${id}/approve`, { body: { resourceType: type, expiresAt: expires, ...rest } }),
  );
  showing(verb(request, 'decline <id>', 'say no', `request decline ${ID}`), (id: string) =>
    api('POST', path`/requests/${id}/decline`),
  );

  const collection = verb(
    request,
    'collection <collectionId>',
    "ask another server's user for a collection",
    'request collection survey-2030 --user bob --owner alice@cloud.example.org',
  )
    .requiredOption('--user <id>', 'who asks')
    .requiredOption('--owner <address>', 'who is asked')
    .option('--group <id>', 'ask on behalf of this group')
    .option('--permissions <list>', 'read (the default), write, share', rights)
    .option('--message <text>', 'for the owner');
  showing(collection, (collectionId: string, options: Json) =>
    api('POST', '/requests', { body: { collectionId, ...options } }),
  );
}
