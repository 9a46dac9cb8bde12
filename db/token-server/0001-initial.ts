import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    create table keys (
      id text primary key,
      purpose text not null,
      alg text not null,
      private_key_sealed text not null,
      public_jwk jsonb,
      signs_from timestamptz not null,
      retires_at timestamptz,
      created_at timestamptz not null
    );

    create table grants (
      provider_id uuid primary key,
      secret_hash bytea not null unique,
      secret_sealed text not null,
      issuance jsonb not null
    );

    create table callers (
      domain text primary key,
      jwks_uri text not null
    );
  `.execute(db);
}
