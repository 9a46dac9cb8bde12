import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    alter table shares
      add column public_url text collate "C",
      add column ended_by text,
      add column user_removed boolean not null default false;
    create index shares_by_public_url on shares (public_url) where ended_at is null;
    create index shares_to_wind_up on shares (seq) where ended_by is not null;

    alter table received
      add column user_removed boolean not null default false,
      add column gone_since timestamptz,
      add column expired_from text check (expired_from in ('pending', 'accepted'));
    create index received_reopenable on received (sender) where expired_from is not null;
    update received set details = '{}' where parent_id is not null;

    update shares set user_removed = true where ended_at is not null and (
      not exists (select from users where id = owner)
      or exists (select from audit where subject = owner collate "default" and action = 'user.removed' and at >= created_at)
    );
    update received set user_removed = true where ended_at is not null and user_id is not null and (
      not exists (select from users where users.id = received.user_id)
      or exists (
        select from audit where subject = received.user_id collate "default" and action = 'user.removed' and at >= created_at
      )
    );

    alter table pairings add column trusted_origins text[] not null default '{}';
    alter table invites add column mail_error text;

    alter table outbox add column priority smallint not null default 0, add column interruptions integer not null default 0;
    drop index outbox_by_destination;
    create index outbox_by_destination on outbox (destination, priority, run_at);

    -- Protocol Servers were not told of the peers that are denied.
    insert into outbox (kind, subject, destination, payload)
    select 'peer.reprovision', gen_random_uuid(), 'peer rules', jsonb_build_object('host', host, 'after', '0')
    from peers where trust = 'deny' group by host;
  `.execute(db);
}
