import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    alter table received add column webapp_secret_hash bytea, add column changed_at timestamptz;
    create index received_by_webapp_secret on received (webapp_secret_hash) where webapp_secret_hash is not null;

    create index shares_by_state on shares (state, seq);
    create index received_by_state on received (state, seq);
    create index invites_by_age on invites (created_at);
    create index share_requests_by_age on share_requests (created_at);
  `.execute(db);
}
