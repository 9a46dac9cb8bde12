import { type Kysely, sql } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await sql`
    alter table received add column reported_ended_at timestamptz, add column refused_at timestamptz;
    alter table directory_servers add column federation text;
  `.execute(db);
}
