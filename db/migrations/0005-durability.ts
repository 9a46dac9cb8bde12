import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  // A relayed share has our public URL in its address. As a default, it reaches all existing rows without a rewrite.
  const { rows } = await sql<{ origin: string | null }>`
    select substring(entry ->> 'uri' from '^https?://[^/]+') as origin
    from shares join routes using (provider_id), jsonb_array_elements(entries) entry
    where entry ->> 'relayed' = 'true' order by seq desc limit 1
  `.execute(db);
  await sql`
    alter table shares
      add column public_url text collate "C" default ${sql.lit(rows[0]?.origin ?? null)},
      add column ended_by text,
      add column user_removed boolean not null default false;
    alter table shares alter column public_url drop default;
    create index shares_by_public_url on shares (public_url) where ended_at is null;
    create index shares_to_wind_up on shares (seq) where ended_by is not null;

    alter table received
      add column user_removed boolean not null default false,
      add column gone_since timestamptz,
      add column expired_from text check (expired_from in ('pending', 'accepted'));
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

    alter table outbox add column bulk boolean not null default false, add column interruptions integer not null default 0;
    drop index outbox_by_destination;
    create index outbox_by_destination on outbox (destination, bulk, run_at);

    -- Protocol Servers were not told of the peers that are denied.
    insert into outbox (kind, subject, destination, payload)
    select 'peer.reprovision', gen_random_uuid(), 'peer rules', jsonb_build_object('host', host, 'after', '0')
    from peers where trust = 'deny' group by host;
  `.execute(db);
}
