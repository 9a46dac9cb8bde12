import { httpbis } from 'http-message-signatures';
import type { Parameters } from 'structured-headers';
import { epochSeconds, excerpt, type Problem } from '../ocm/index.js';
import { algorithmOf, type Key, verifyBytes, verifyBytesInPool } from './algorithms.js';
import { readCavage } from './cavage.js';
import { checkContentDigest } from './digest.js';
import { type SignatureInput, selectInput, signatureValue } from './fields.js';
import type { KeySet } from './key-set.js';
import { checkAge, checkComponentCount, refusal, USUAL_WINDOW, type Window } from './rules.js';

export const REQUIRED_COMPONENTS = ['@method', '@target-uri', 'content-digest', 'content-length'] as const;
const REQUIRED_IN_BASE = REQUIRED_COMPONENTS.map((name) => `"${name}"`);

export interface ReceivedRequest {
  readonly method: string;
  /** The configured public origin plus the path and query as they arrived. */
  readonly url: string;
  /** With lower-case names. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly body: Uint8Array;
}

/** A signature that has passed every check that needs no key. */
export interface Signature {
  readonly keyId: string;
  /** Seconds since the epoch. */
  readonly created: number;
  readonly alg?: string;
  readonly components: readonly string[];
  readonly url: string;
  /** Set for draft-cavage, whose key is the `publicKey` in discovery. */
  readonly cavage?: 'RS256' | 'RS512';
  /** What may have been signed. */
  readonly bases: readonly Uint8Array[];
  readonly value: Uint8Array;
  /** From `verifyingAhead`. */
  readonly ahead?: { readonly keys: KeySet; readonly valid: Promise<boolean> };
}

/**
 * Picks the request's one OCM signature and checks its form, age and digest, so that junk never causes a key fetch.
 * Returns nothing for an unsigned request.
 *
 * The library only helps with the signature base. Its own verifier lets the last signature decide, reads the system
 * clock, never sees the body, and accepts an empty list of components.
 */
export function readSignature(request: ReceivedRequest, now: Date, window = USUAL_WINDOW): Signature | undefined {
  const { headers, body } = request;
  // A Fetch `Headers` has no members to read, so every request would pass for unsigned.
  if (typeof headers.get === 'function') throw new TypeError('the headers must be a plain object');
  if (headers['signature-input'] === undefined) {
    return headers.signature === undefined ? undefined : readCavage(request, now, window);
  }
  const input = selectInput(headers['signature-input']);
  if (!input) return undefined;
  const { label, components, parameters } = input;
  const value = signatureValue(headers.signature, label);

  const keyId = parameters.get('keyid');
  const alg = parameters.get('alg');
  if (typeof keyId !== 'string' || keyId === '') throw refusal('the signature has no keyid');
  if (alg !== undefined && typeof alg !== 'string') throw refusal('the signature\'s "alg" is not a string');
  const created = checkTimes(parameters, now, window);
  checkComponents(components);
  checkContentDigest(headers['content-digest'], body);
  return { keyId, created, alg, components, url: request.url, bases: [signatureBase(request, input)], value };
}

export function verifySignature(signature: Signature, keys: KeySet): void {
  const key = keyFor(signature, keys);
  if (!signature.bases.some((base) => verifyBytes(key, base, signature.value))) throw mismatch(signature);
}

/** The same on the thread pool, for busy routes: it is the dearest step of a request, and another core can take it. */
export async function verifySignatureInPool(signature: Signature, keys: KeySet): Promise<void> {
  if (signature.ahead?.keys === keys && (await signature.ahead.valid)) return;
  const key = keyFor(signature, keys);
  for (const base of signature.bases) if (await verifyBytesInPool(key, base, signature.value)) return;
  throw mismatch(signature);
}

/**
 * Starts to verify with the keys that will likely be asked for, while `work` finds out whose they must be. That proves
 * nothing by itself: `verifySignatureInPool` takes the result only if it is given these very keys.
 */
export async function verifyingAhead<T>(
  signature: Signature | undefined,
  keys: KeySet | undefined,
  work: (signature?: Signature) => Promise<T>,
): Promise<T> {
  if (!signature || !keys) return work(signature);
  const valid = verifySignatureInPool(signature, keys).then(
    () => true,
    () => false,
  );
  try {
    return await work({ ahead: { keys, valid }, ...signature });
  } catch (error) {
    // A refusal waits for the work that it has caused, or a stranger could queue up any amount.
    await valid;
    throw error;
  }
}

function keyFor({ cavage, keyId, alg }: Signature, { keys, cavageKey }: KeySet): Key {
  // A server has one `publicKey`, and deployed ones do not always name it as they publish it.
  const key = cavage
    ? cavageKey && { id: keyId, alg: cavage, material: cavageKey }
    : keys.find(({ id }) => id === keyId);
  if (!key) throw refusal(`no usable key with the id "${excerpt(keyId)}" is published by the signer`, 'key');
  if (alg !== undefined && alg !== algorithmOf(key.alg).httpName) {
    throw refusal(`the signature's alg "${excerpt(alg)}" does not agree with its ${key.alg} key`, 'key');
  }
  return key;
}

function mismatch({ components, url }: Signature): Problem {
  const covered = excerpt(components.join(' ').replaceAll('"', ''));
  const target = excerpt(url.replace(/\?.*/, ''));
  return refusal(
    `the signature does not verify for ${target}; a proxy may have changed one of: ${covered}`,
    'mismatch',
  );
}

/** Returns when it was made. */
function checkTimes(parameters: Parameters, now: Date, window: Window): number {
  const created = parameters.get('created');
  const expires = parameters.get('expires');
  if (typeof created !== 'number' || !Number.isInteger(created)) throw refusal('the signature has no "created" time');
  checkAge(created, now, window);
  if (expires !== undefined && (typeof expires !== 'number' || expires < epochSeconds(now))) {
    throw refusal('the signature has expired', 'time');
  }
  return created;
}

function checkComponents(components: readonly string[]): void {
  checkComponentCount(components);
  const covered = new Set(components);
  if (covered.size < components.length) throw refusal('the signature covers a component twice');
  const missing = REQUIRED_IN_BASE.filter((name) => !covered.has(name));
  if (missing.length > 0) throw refusal(`the signature must cover ${missing.join(', ').replaceAll('"', '')}`);
}

function signatureBase(request: ReceivedRequest, { components, text }: SignatureInput): Uint8Array {
  // A proxy that sends the body on in chunks drops the header, so the length is that of the body we hold.
  const length = String(request.body.byteLength);
  if ((request.headers['content-length'] ?? length) !== length)
    throw refusal('the body does not match Content-Length', 'digest');
  try {
    let base = '';
    for (const component of components) base += `${baseLine(request, length, component)}\n`;
    return Buffer.from(`${base}"@signature-params": ${text}`, 'latin1');
  } catch {
    throw refusal(`the request lacks one of the components that it signed: ${excerpt(components.join(' '))}`);
  }
}

/** The usual components stand as they are. The library derives any other. */
function baseLine({ method, url, headers }: ReceivedRequest, length: string, component: string): string {
  if (component === '"@method"') return `${component}: ${method.toUpperCase()}`;
  if (component === '"@target-uri"') return `${component}: ${url}`;
  if (component === '"content-length"') return `${component}: ${length}`;
  const value = component === '"content-digest"' ? headers['content-digest'] : component === '"date"' && headers.date;
  if (value) return `${component}: ${value.trim()}`;
  const message = { method, url, headers: { ...headers, 'content-length': length } };
  return httpbis.formatSignatureBase(httpbis.createSignatureBase({ fields: [component] }, message));
}
