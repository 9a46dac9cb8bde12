import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table keys (
      id text primary key,
      purpose text not null check (purpose in ('signing', 'cavage', 'delegated')),
      alg text not null,
      private_key_sealed text,
      public_jwk jsonb,
      signs_from timestamptz not null,
      retires_at timestamptz,
      created_at timestamptz not null,
      check ((purpose = 'delegated') = (private_key_sealed is null))
    );

    create table api_tokens (
      name text collate "C" primary key,
      token_hash bytea not null unique,
      scopes text[] not null check (cardinality(scopes) > 0),
      created_at timestamptz not null
    );

    create table users (
      id text collate "C" primary key,
      display_name text not null,
      email text,
      ssh_keys text[] not null
    );

    create table groups (
      id text collate "C" primary key,
      display_name text not null
    );

    create table group_members (
      group_id text collate "C" not null references groups on delete cascade,
      user_id text collate "C" not null references users on delete cascade,
      primary key (group_id, user_id)
    );
    create index group_members_by_user on group_members (user_id);

    create table peers (
      server text collate "C" primary key,
      host text not null,
      trust text check (trust in ('allow', 'deny')),
      unsigned boolean not null,
      auto_accept boolean not null,
      inbound boolean not null,
      outbound boolean not null,
      max_pending integer check (max_pending >= 0),
      dialect text
    );
    create index peers_by_host on peers (host);
    create index peers_with_wildcard on peers (host) where host like '*%';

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
      reprovision_seconds integer check (reprovision_seconds > 0),
      revoke_path text not null,
      self_service boolean not null,
      token_server jsonb,
      removed_at timestamptz
    );
    create unique index pairings_by_name on pairings (name) where removed_at is null;
    create unique index one_token_server on pairings ((true)) where removed_at is null and token_server is not null;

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
    create index contacts_by_address on contacts (address);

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
      min_token_seconds integer not null default 0,
      needs_mfa boolean not null default false,
      collection_id text,
      collection_size bigint,
      left_out text[] not null default '{}',
      recipient_keys text[] not null default '{}',
      secret_hash bytea not null unique,
      secret_sealed text,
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
    create index shares_by_recipient on shares (share_with) where ended_at is null;
    create index shares_by_end on shares (ended_at) where ended_at is not null;
    create index shares_by_expiry on shares (expires_at) where ended_at is null and expires_at is not null;

    create table routes (
      provider_id uuid not null references shares on delete cascade,
      pairing_id integer not null references pairings,
      entries jsonb not null,
      provisioned boolean not null default false,
      attempted boolean not null default false,
      revision integer not null default 0,
      repeat_at timestamptz,
      confirmed_at timestamptz,
      primary key (provider_id, pairing_id)
    );
    create index routes_by_pairing on routes (pairing_id, confirmed_at);
    create index routes_by_repeat on routes (repeat_at) where repeat_at is not null;

    -- A share for a group has one row without a user, and under it one for each member.
    create table received (
      id uuid primary key default gen_random_uuid(),
      seq bigint generated always as identity unique,
      user_id text collate "C",
      group_id text collate "C",
      parent_id uuid references received on delete cascade,
      peer text not null,
      peer_host text not null,
      provider_id text not null,
      owner text not null,
      sender text not null,
      sender_name text,
      name text not null,
      resource_type text not null,
      peer_resource_type text not null,
      permissions text[] not null,
      protocols jsonb not null,
      details jsonb not null,
      verified boolean not null,
      needs_mfa boolean not null,
      available boolean not null default true,
      expires_at timestamptz,
      state text not null check (state in ('pending', 'accepted', 'declined', 'unshared', 'expired')),
      secret_hash bytea,
      secret_sealed text,
      webapp_secret_sealed text,
      token_sealed text,
      token_renew_at timestamptz,
      token_expires_at timestamptz,
      exchanging_until timestamptz,
      created_at timestamptz not null,
      ended_at timestamptz,
      check ((ended_at is null) = (state in ('pending', 'accepted'))),
      check (ended_at is null or token_sealed is null),
      check (user_id is not null or group_id is not null),
      check ((parent_id is not null) = (user_id is not null and group_id is not null))
    );
    -- Seafile has one providerId for all its shares, so unsigned ones are told apart by their secrets.
    create unique index received_once on received (
      provider_id, peer, (user_id is null), coalesce(user_id, group_id),
      (case when verified then '' else coalesce(secret_hash, '') end)
    ) where parent_id is null;
    create unique index received_by_parent on received (parent_id, user_id) where parent_id is not null;
    create index received_by_secret on received (secret_hash) where parent_id is null;
    create index received_by_group on received (group_id) where user_id is null and ended_at is null;
    create index received_by_sender on received (sender) where ended_at is null;
    create index received_pending on received (peer_host) where state = 'pending' and parent_id is null;
    create index received_by_end on received (ended_at) where ended_at is not null;
    create index received_by_user on received (user_id, seq);
    create index received_by_expiry on received (expires_at) where ended_at is null and expires_at is not null;
    create index received_by_token_expiry on received (token_expires_at) where token_expires_at is not null;

    create table share_requests (
      id uuid primary key default gen_random_uuid(),
      seq bigint generated always as identity unique,
      direction text not null check (direction in ('incoming', 'outgoing')),
      kind text not null check (kind in ('reshare', 'collection')),
      user_id text collate "C" not null references users on delete cascade,
      peer text not null,
      peer_host text not null,
      party text not null,
      subject text not null,
      name text not null,
      share_with text not null,
      share_type text not null,
      permissions text[] not null,
      message text,
      state text not null default 'pending' check (state in ('pending', 'sent', 'approved', 'declined', 'failed')),
      provider_id uuid,
      last_error text,
      created_at timestamptz not null
    );
    create index share_requests_by_user on share_requests (user_id, seq);
    create index share_requests_by_peer on share_requests (peer_host, state);
    create index share_requests_by_subject on share_requests (subject);

    create table audit (
      seq bigint generated always as identity primary key,
      at timestamptz not null,
      actor text not null,
      action text not null,
      subject text,
      user_id text collate "C",
      party text,
      detail jsonb not null
    );
    create index audit_by_subject on audit (subject, seq);
    create index audit_by_user on audit (user_id, seq);
    create index audit_by_time on audit (at);

    create table outbox (
      id bigint generated always as identity primary key,
      kind text not null,
      subject uuid not null,
      destination text collate "C" not null,
      payload jsonb not null,
      secret_sealed text,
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
