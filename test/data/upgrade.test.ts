// What migration 0005 makes of the rows of the release before it.
import { expect, test } from 'vitest';
import { migrations } from '../../db/index.js';
import { migrate, withSession } from '../../src/database/index.js';
import { newDatabase, query } from '../support/resources.js';

const id = (n) => `00000000-0000-0000-0000-00000000000${n}`;

test("it marks removed users' shares, tells Protocol Servers of denies, and drops copied details", async () => {
  const url = await newDatabase();
  const migrateTo = (count) =>
    withSession({ connectionString: url }, (session) =>
      migrate(session, Object.fromEntries(Object.entries(migrations).slice(0, count))),
    );
  await migrateTo(3);
  const share = (n, owner, host, created, ended) => `
    insert into shares (provider_id, owner, owner_name, share_with, peer, peer_host, name, share_type, resource_type, resource,
      permissions, secret_hash, created_at, ended_at, state)
    values ('${id(n)}', '${owner}', '', 'x@${host}', '${host}', '${host}', '', 'user', 'file', '', '{read}', '${n}', '${created}',
      ${ended ? "now(), 'revoked'" : "null, 'sent'"});
    insert into routes values ('${id(n)}', 1, '[{"uri": "https://ocm.example.org/dav/${id(n)}", "relayed": true}]', true, true);`;
  const received = (n, user, parent) => `
    insert into received (id, user_id, group_id, parent_id, peer, peer_host, provider_id, owner, sender, name, resource_type,
      peer_resource_type, permissions, protocols, details, verified, needs_mfa, state, created_at, ended_at)
    values ('${id(n)}', ${user}, 'lab', ${parent}, 'b', 'b', '1', '', '', '', 'file', 'file', '{read}', '{}', '{"size": 1}', true, false,
      'unshared', '2020-01-01', now());`;
  await query(
    url,
    `insert into users values ('alice', 'The second Alice', null, '{}');
    insert into audit (at, actor, action, subject, detail) values ('2021-01-01', 'admin', 'user.removed', 'alice', '{}');
    insert into peers values ('*.spam.example', '*.spam.example', 'deny', false, false, true, true);
    insert into pairings (name, protocols, modes, resource_types, revoke_path, self_service) values ('files', '{}', '{provisioned}', '{}', '', false);
    ${share(1, 'alice', 'b.example', '2020-01-01', true)} ${share(2, 'alice', 'b.example', '2022-01-01', true)}
    ${share(3, 'gone', 'a.spam.example', '2020-01-01', true)} ${share(4, 'alice', 'a.spam.example', '2022-01-01', false)}
    ${received(5, 'null', 'null')} ${received(6, "'alice'", `'${id(5)}'`)}`,
  );
  await migrateTo(5);

  const rows = async (text) => (await query(url, text)).map(Object.values);
  expect(await rows('select user_removed from shares order by seq')).toEqual([[true], [false], [true], [false]]);
  expect(await rows('select user_removed, details from received order by seq')).toEqual([
    [false, { size: 1 }],
    [true, {}],
  ]);
  expect(await rows('select kind, payload from outbox')).toEqual([
    ['peer.reprovision', { host: '*.spam.example', after: '0' }],
  ]);
});
