import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table logins (
      token_hash bytea primary key,
      user_id text collate "C" not null references users on delete cascade,
      mfa boolean not null,
      expires_at timestamptz not null
    );
    create index logins_by_user on logins (user_id);
    create index logins_by_expiry on logins (expires_at);

    create table login_links (
      user_id text collate "C" primary key references users on delete cascade,
      token_hash bytea not null unique,
      expires_at timestamptz not null
    );

    alter table group_members add column claimed boolean not null default false;
    alter table invites add column email text;

    create table directory_services (
      id text collate "C" primary key,
      federation text,
      refresh_at timestamptz not null
    );

    create table directory_servers (
      service_id text collate "C" not null references directory_services on delete cascade,
      server text collate "C" not null,
      name text not null,
      primary key (service_id, server)
    );
  `.execute(db);
}
