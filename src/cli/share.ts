import type { Command } from 'commander';
import { api, type Json, path } from './client.js';
import { listing, listOf, moment, rights, showing, stateOption, verb } from './verbs.js';

const CREATE = 'share create projects/plans --owner alice --with bob@cloud.example.org';
const ID = '0b9d6c1e-7a43-4f0a-8d52-3e6f1a2b9c70';

export function addShareCommands(program: Command): void {
  const share = verb(program, 'share', 'what our users share with others', CREATE, 'share list --owner alice');

  const create = verb(
    share,
    'create <resource>',
    'share what the Protocol Server knows as <resource>',
    CREATE,
    `${CREATE} --permissions read,write --expires 7d`,
  )
    .requiredOption('--owner <user>', 'who shares')
    .requiredOption('--with <address>', "the recipient's OCM address")
    .option('--name <text>', 'what the recipient sees (default: the last part of the resource)')
    .option('--type <type>', 'the resource type, such as file', 'folder')
    .option(
      '--permissions <list>',
      'read (the default), write or some of its parts (create, update, delete), share; view for a web app',
      rights,
    )
    .option('--protocols <list>', 'webdav (the default), webapp, ssh', listOf('webdav', 'webapp', 'ssh'))
    .option('--group', 'the recipient is a group')
    .option('--require-mfa', "the recipient's server must ask for a second factor")
    .option('--collection <id>', 'the collection that this share is part of')
    .option('--expires <when>', 'a span such as 7d, a date or a time', moment)
    .option('--pairing <list>', 'needed when several pairings could serve it', listOf())
    .option('--idempotency-key <key>', 'a repeat with the same key makes no second share');
  showing(create, async (resource: string, options: Json & { idempotencyKey?: string }) => {
    const {
      owner,
      name = (await import('../ocm/index.js')).defaultShareName(resource),
      permissions = ['read'],
      protocols,
      pairing,
      idempotencyKey,
    } = options;
    const terms = {
      shareWith: options.with,
      resourceType: options.type,
      expiresAt: options.expires,
      shareType: options.group ? 'group' : 'user',
      requireMfa: options.requireMfa,
      collectionId: options.collection,
    };
    const headers = idempotencyKey === undefined ? undefined : { 'idempotency-key': idempotencyKey };
    return api('POST', '/shares', {
      headers,
      body: { owner, name, resource, permissions, protocols, pairing, ...terms },
    });
  });

  const list = verb(share, 'list', 'list shares, newest first', 'share list --owner alice --state accepted')
    .option('--owner <user>', "only this user's")
    .addOption(stateOption('pending', 'sent', 'accepted', 'declined', 'revoked', 'expired', 'failed'));
  const columns = ['providerId', 'owner', 'shareWith', 'name', 'permissions', 'state'];
  listing(list, '/shares', columns, 'No shares. See "frontdoor share create --help".');
  showing(
    verb(share, 'show <providerId>', 'show a share, and why it is held up if it is', `share show ${ID}`),
    (id: string) => api('GET', path`/shares/${id}`),
  );

  const update = verb(
    share,
    'update <providerId>',
    "change a share's rights or expiry",
    `share update ${ID} --permissions read`,
  )
    .option('--permissions <list>', 'read, write or some of its parts (create, update, delete), share', rights)
    .option('--expires <when>', 'a span such as 7d, a date, a time, or "never"', (text) =>
      text === 'never' ? text : moment(text),
    );
  showing(update, (id: string, { permissions, expires }: Json) => {
    if (!permissions && !expires) update.error('error: give --permissions, --expires or both');
    return api('PATCH', path`/shares/${id}`, {
      body: { permissions, expiresAt: expires === 'never' ? null : expires },
    });
  });
  showing(verb(share, 'revoke <providerId>', 'end a share', `share revoke ${ID}`), (id: string) =>
    api('DELETE', path`/shares/${id}`),
  );
}
