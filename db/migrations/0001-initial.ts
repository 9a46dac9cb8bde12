import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table keys (
      id text primary key,
      alg text not null,
      private_key_sealed text not null,
      created_at timestamptz not null default now()
    );

    create table users (
      id text collate "C" primary key,
      display_name text not null,
      email text,
      ssh_keys text[] not null
    );

    create table peers (
      server text collate "C" primary key,
      host text not null,
      trust text check (trust in ('allow', 'deny')),
      unsigned boolean not null,
      auto_accept boolean not null
    );
    create index peers_by_host on peers (host);

    -- A removed pairing keeps its row, because revocations are still owed to it.
    create table pairings (
      id integer generated always as identity primary key,
      name text collate "C" not null,
      protocols jsonb not null,
      modes text[] not null check (cardinality(modes) > 0),
      resource_types text[] not null,
      integration_api text,
      domain text,
      jwks_uri text,
      token_ttl integer check (token_ttl > 0),
      removed_at timestamptz
    );
    create unique index pairings_by_name on pairings (name) where removed_at is null;

    create table invites (
      id uuid primary key default gen_random_uuid(),
      seq bigint generated always as identity unique,
      user_id text collate "C" not null references users on delete cascade,
      token_hash bytea not null unique,
      state text not null default 'open' check (state in ('open', 'accepted', 'withdrawn')),
      accepted_by text,
      created_at timestamptz not null,
      expires_at timestamptz not null,
      check ((state = 'accepted') = (accepted_by is not null))
    );
    create index invites_by_user on invites (user_id, seq);

    create table contacts (
      seq bigint generated always as identity unique,
      user_id text collate "C" not null references users on delete cascade,
      address text not null,
      name text not null,
      email text not null,
      created_at timestamptz not null,
      primary key (user_id, address)
    );

    -- Shares outlive their owner's account, so "owner" is no foreign key.
    create table shares (
      provider_id uuid primary key,
      seq bigint generated always as identity unique,
      owner text collate "C" not null,
      owner_name text not null,
      share_with text not null,
      peer text not null,
      peer_host text not null,
      name text not null,
      share_type text not null,
      resource_type text not null,
      resource text not null,
      permissions text[] not null,
      expires_at timestamptz,
      state text not null default 'pending'
        check (state in ('pending', 'sent', 'accepted', 'declined', 'revoked', 'expired', 'failed')),
      mode text check (mode in ('provisioned', 'self-contained', 'introspected')),
      peer_resource_type text,
      must_exchange boolean not null default true,
      secret_hash bytea not null unique,
      secret_sealed text not null,
      announced boolean not null default false,
      announcement_sealed text,
      revision integer not null default 1,
      queued_revision integer not null default 0,
      last_error text,
      idempotency_key text unique,
      request_hash bytea,
      created_at timestamptz not null,
      ended_at timestamptz,
      check ((ended_at is null) = (state in ('pending', 'sent', 'accepted'))),
      check (mode is not null or not announced)
    );
    create index shares_by_owner on shares (owner, seq);
    create index shares_by_expiry on shares (expires_at) where ended_at is null and expires_at is not null;

    create table routes (
      provider_id uuid not null references shares on delete cascade,
      pairing_id integer not null references pairings,
      entries jsonb not null,
      provisioned boolean not null default false,
      attempted boolean not null default false,
      revision integer not null default 0,
      repeat_at timestamptz,
      primary key (provider_id, pairing_id)
    );
    create index routes_by_pairing on routes (pairing_id);
    create index routes_by_repeat on routes (repeat_at) where repeat_at is not null;

    create table received (
      id uuid primary key default gen_random_uuid(),
      seq bigint generated always as identity unique,
      user_id text collate "C" not null,
      peer text not null,
      provider_id text not null,
      owner text not null,
      sender text not null,
      sender_name text,
      name text not null,
      resource_type text not null,
      permissions text[] not null,
      protocols jsonb not null,
      details jsonb not null,
      verified boolean not null,
      expires_at timestamptz,
      state text not null check (state in ('pending', 'accepted', 'declined', 'unshared', 'expired')),
      secret_hash bytea not null,
      secret_sealed text not null,
      token_sealed text,
      token_renew_at timestamptz,
      token_expires_at timestamptz,
      exchanging_until timestamptz,
      created_at timestamptz not null,
      ended_at timestamptz,
      check ((ended_at is null) = (state in ('pending', 'accepted'))),
      check (ended_at is null or token_sealed is null)
    );
    create unique index received_once on received (provider_id, peer, user_id);
    create index received_by_user on received (user_id, seq);
    create index received_by_expiry on received (expires_at) where ended_at is null and expires_at is not null;
    create index received_by_token_expiry on received (token_expires_at) where token_expires_at is not null;

    create table outbox (
      id bigint generated always as identity primary key,
      kind text not null,
      subject uuid not null,
      destination text collate "C" not null,
      payload jsonb not null,
      attempts integer not null default 0,
      run_at timestamptz not null default now(),
      leased boolean not null default false,
      cancelled boolean not null default false,
      last_error text,
      created_at timestamptz not null default now()
    );
    create index outbox_by_lane on outbox (subject, destination, id);
    create index outbox_by_destination on outbox (destination, run_at);
  `.execute(db);
}
