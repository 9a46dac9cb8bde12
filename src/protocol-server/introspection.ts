import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { type HttpClient, unwelcome } from '../net/index.js';
import { type Clock, Problem, parseJsonIfAny } from '../ocm/index.js';
import { type Key, signRequest } from '../signatures/index.js';
import type { Paired } from './paired.js';

const MAX_ANSWERS = 10_000;
const MAX_CALLS = 128;
/** The `exp` of a token can be an hour away, which is too long to overlook the end of its share. */
const YES_MS = 60_000;
const NO_MS = 2000;

const active = z.object({
  active: z.literal(true),
  iss: z.string(),
  sub: z.string(),
  aud: z.string(),
  exp: z.number(),
  client_id: z.string().optional(),
  ocm_ip: z.unknown().optional(),
});
const answer = z.union([active, z.object({ active: z.literal(false) })]);
export type Introspection = z.output<typeof active>;

export interface Introspector {
  readonly issuer: Paired;
  /** Gives nothing for an inactive credential. */
  ask(credential: string, beforeCall?: () => void): Promise<Introspection | undefined>;
}

export function createIntrospector(issuer: Paired, key: Key, http: HttpClient, clock: Clock): Introspector {
  // Apart, so that a stranger's guesses cannot push out the answers in use.
  const yes = new LRUCache<string, { claims: Introspection; until: number }>({ max: MAX_ANSWERS });
  const noUntil = new LRUCache<string, number>({ max: MAX_ANSWERS });
  const calls = new Map<string, Promise<Introspection | undefined>>();

  const call = async (id: string, token: string) => {
    const now = clock();
    const body = Buffer.from(new URLSearchParams({ token }).toString());
    const request = { method: 'POST', url: issuer.introspectionEndPoint, body } as const;
    const contentType = 'application/x-www-form-urlencoded';
    const headers = await signRequest({ ...request, contentType }, key, { now, coverDate: true });
    const response = await http.request({ ...request, headers, trusted: true });
    // A refusal of this server says nothing about the credential.
    if (response.status !== 200)
      throw new Problem('unreachable', `introspecting: ${unwelcome(response, token).message}`);
    const claims = answer.safeParse(parseJsonIfAny(response.body)).data;
    if (!claims) throw new Problem('unreachable', `introspecting: the answer of ${issuer.origin} is malformed`);
    if (!claims.active) {
      noUntil.set(id, now.getTime() + NO_MS);
      return undefined;
    }
    if (claims.iss !== issuer.origin) {
      throw new Problem('unreachable', `introspecting: ${issuer.origin} answers under the name of another issuer`);
    }
    const until = Math.min(claims.exp * 1000, now.getTime() + YES_MS);
    const bounded = { ...claims, exp: until / 1000 };
    yes.set(id, { claims: bounded, until });
    return bounded;
  };

  const ask = async (credential: string, beforeCall?: () => void) => {
    const id = createHash('sha256').update(credential).digest('base64');
    const now = clock().getTime();
    const known = yes.get(id);
    if (known && known.until > now) return known.claims;
    if ((noUntil.get(id) ?? 0) > now) return undefined;
    if (!calls.has(id)) beforeCall?.();
    if (!calls.has(id) && calls.size >= MAX_CALLS) throw new Problem('unavailable', 'too many introspections at once');
    const pending = calls.get(id) ?? call(id, credential).finally(() => calls.delete(id));
    calls.set(id, pending);
    return pending;
  };
  return { issuer, ask };
}
