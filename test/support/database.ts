// What the run's set-up needs too, so it imports nothing of vitest.
import pg from 'pg';

export async function query(databaseUrl, text, values = []) {
  const client = new pg.Client(databaseUrl);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export const SECRET_KEY = 'the secret key of the tests, long enough';
