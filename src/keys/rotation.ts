import { z } from 'zod';
import { type Author, record } from '../audit/index.js';
import type { Tx } from '../database/index.js';
import { excerpt, hasPassed, Problem, secondsAfter } from '../ocm/index.js';
import { type Key, publicJwk } from '../signatures/index.js';
import type { Keyring } from './keyring.js';

/** No pairing may give its tokens a longer life. */
export const LONGEST_TOKEN_SECONDS = 86_400;
const CLOCK_MARGIN_SECONDS = 300;

export const rotationInput = z.strictObject({
  waitSeconds: z
    .int()
    .min(0)
    .max(30 * 86_400)
    .default(3900)
    .describe('How long the new key is published before it signs; Nextcloud keeps a key set for an hour'),
});

const keyView = z
  .object({
    id: z.string(),
    kid: z.string(),
    alg: z.string(),
    purpose: z.enum(['signing', 'cavage', 'delegated']).describe("A delegated key is the Token Server's"),
    state: z.enum(['coming', 'current', 'retiring']),
    signsFrom: z.iso.datetime(),
    retiresAt: z.iso.datetime().nullable(),
  })
  .meta({ id: 'Key' });
export const keysView = z.object({ items: z.array(keyView), next: z.null() });
type Keys = z.infer<typeof keysView>;
type KeyDeps = Author & { readonly keyring: Keyring };

export async function listKeys(keyring: Keyring): Promise<Keys> {
  const { db, clock } = keyring.options;
  const now = clock();
  const signer = await keyring.signer();
  const rows = await db.selectFrom('keys').selectAll().orderBy('signs_from').orderBy('id').execute();
  const items = rows
    .filter((row) => !hasPassed(row.retires_at, now))
    .map((row): Keys['items'][number] => {
      const kid = keyring.kidOf(row);
      const current = row.purpose !== 'signing' || kid === signer.id;
      const state = current ? 'current' : row.signs_from > now ? 'coming' : 'retiring';
      return {
        id: row.id,
        kid,
        alg: row.alg,
        purpose: row.purpose,
        state,
        signsFrom: row.signs_from.toISOString(),
        retiresAt: row.retires_at?.toISOString() ?? null,
      };
    });
  return { items, next: null };
}

/** Publishes a new key, which takes over later. The old ones stay until their last token can have ended. */
export async function rotateKey(deps: KeyDeps, { waitSeconds }: z.output<typeof rotationInput>): Promise<Keys> {
  const { keyring } = deps;
  await keyring.change(async (tx) => {
    const now = keyring.options.clock();
    const handover = secondsAfter(now, waitSeconds);
    const retires_at = secondsAfter(handover, LONGEST_TOKEN_SECONDS + CLOCK_MARGIN_SECONDS);
    // A key from an earlier rotation that has not begun yet never will.
    const overtaken = await tx
      .deleteFrom('keys')
      .where('purpose', '=', 'signing')
      .where('signs_from', '>', secondsAfter(now, 1))
      .executeTakeFirst();
    const old = tx.updateTable('keys').set({ retires_at }).where('purpose', '=', 'signing');
    await old.where('retires_at', 'is', null).execute();
    if (overtaken.numDeletedRows > 0n) await old.where('retires_at', '>', now).execute();
    await record(tx, deps, { action: 'key.rotated', subject: await keyring.add(tx, 'signing', handover) });
  });
  return listKeys(keyring);
}

/** Drops a key at once. If it was the one that signs, the coming key or a new one takes over now. */
export async function revokeKey(deps: KeyDeps, id: string): Promise<Keys> {
  const { keyring } = deps;
  const signer = await keyring.signer();
  await keyring.change(async (tx) => {
    const now = keyring.options.clock();
    const missing = () => new Problem('not_found', `there is no key "${excerpt(id)}"; see "frontdoor key list"`);
    const gone = await tx.deleteFrom('keys').where('id', '=', id).returningAll().executeTakeFirstOrThrow(missing);
    if (gone.purpose === 'delegated')
      throw new Problem('conflict', "this is the Token Server's key; remove that pairing instead");
    const signing = tx.updateTable('keys').where('purpose', '=', 'signing');
    if (keyring.kidOf(gone) === signer.id)
      await signing.set({ signs_from: now }).where('signs_from', '>', now).execute();
    // Taking back a rotation leaves the current key in office.
    else if (gone.signs_from > now)
      await signing.set({ retires_at: null }).where('id', '=', signer.id.replace(/.*#/, '')).execute();
    await record(tx, deps, { action: 'key.revoked', subject: id });
  });
  return listKeys(keyring);
}

/** Publishes a Token Server's keys as ours, in place of its earlier ones. Only those under our own key ids are taken. */
export async function adoptKeys(tx: Tx, keyring: Keyring, keys: readonly Key[]): Promise<void> {
  const { clock } = keyring.options;
  const prefix = keyring.kidOf({ id: '', purpose: 'delegated' });
  const ours = keys.filter(({ id }) => id.startsWith(prefix) && /^[\w-]{1,64}$/.test(id.slice(prefix.length)));
  if (ours.length === 0)
    throw new Problem(
      'refused',
      `it has no key with an id under ${prefix}; start it with --ocm ${keyring.options.site.origin}`,
    );
  const times = { signs_from: clock(), created_at: clock() };
  const rows = ours.map((key) => ({
    id: key.id.slice(prefix.length),
    purpose: 'delegated' as const,
    alg: key.alg,
    public_jwk: JSON.stringify(publicJwk(key)),
    ...times,
  }));
  await tx
    .deleteFrom('keys')
    .where('purpose', '=', 'delegated')
    .where(
      'id',
      'not in',
      rows.map(({ id }) => id),
    )
    .execute();
  await tx
    .insertInto('keys')
    .values(rows)
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}
