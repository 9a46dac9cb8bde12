import { type Command, Option } from 'commander';
import { api, type Json, path } from './client.js';
import { listing, showing, verb } from './verbs.js';

const ID = '9a4e2d70-1c3b-4e8f-b6a1-5d7c0f2e8a13';
const STATES = ['pending', 'accepted', 'declined', 'unshared', 'expired'];

export function addReceivedCommands(program: Command): void {
  const received = verb(program, 'received', 'what others share with our users', 'received list --user bob');

  const list = verb(received, 'list', 'list received shares, newest first', 'received list --user bob --state pending')
    .option('--user <id>', "only this user's")
    .addOption(new Option('--state <state>', 'only those in this state').choices(STATES));
  listing(
    list,
    '/received',
    ['id', 'user', 'sender', 'name', 'permissions', 'state', 'verified'],
    'No received shares.',
  );
  showing(verb(received, 'show <id>', 'show a received share', `received show ${ID}`), (id: string) =>
    api('GET', path`/received/${id}`),
  );
  showing(verb(received, 'accept <id>', 'accept a share', `received accept ${ID}`), (id: string) =>
    api('POST', path`/received/${id}/accept`),
  );
  showing(verb(received, 'decline <id>', 'decline or leave a share', `received decline ${ID}`), (id: string) =>
    api('POST', path`/received/${id}/decline`),
  );
  const access = verb(
    received,
    'access <id>',
    'print the URL and Authorization header for a WebDAV client',
    `received access ${ID} --json`,
  );
  showing(access.option('--renew', 'get a new token, as after a 401'), (id: string, body: Json) =>
    api('POST', path`/received/${id}/access`, { body }),
  );
}
