import { Problem } from './problem.js';

const MAX_DEPTH = 32;
const UTF8 = new TextDecoder('utf-8', { fatal: true });
// PostgreSQL can store neither a NUL nor half a surrogate pair.
const UNSTORABLE = /[\0\p{Surrogate}]/u;

// A double cannot hold such an id, so its digits are read as a string.
const LONG_NUMERIC_ID = /(?<!\\)("providerId"\s*:\s*)([1-9]\d{15,})(?=\s*[,}])/g;

export function decodeText(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw new Problem('invalid_request', 'the body is not valid UTF-8');
  }
}

/** Parses JSON from anyone into a value that is safe to walk and to store. */
export function parseJson(bytes: Uint8Array): unknown {
  const text = decodeText(bytes);
  let value: unknown;
  try {
    value = JSON.parse(text.replace(LONG_NUMERIC_ID, '$1"$2"'));
  } catch {
    // The parser's own message quotes the body, which may hold a secret.
    throw new Problem('invalid_request', 'the body is not valid JSON');
  }
  checkValue(value, 1);
  return value;
}

/** For answers whose body is optional: anything unreadable counts as absent. */
export function parseJsonIfAny(bytes: Uint8Array): unknown {
  try {
    return parseJson(bytes);
  } catch {
    return undefined;
  }
}

/** Parses `application/x-www-form-urlencoded` under RFC 6749's rule that no field repeats. */
export function parseForm(bytes: Uint8Array): Map<string, string> {
  const form = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(decodeText(bytes))) {
    if (form.has(name)) throw new Problem('invalid_request', 'a form field is given twice');
    checkValue(value, 1);
    form.set(name, value);
  }
  return form;
}

/** For the one request that early Nextcloud sends as a form. */
export function parseJsonOrForm(bytes: Uint8Array): unknown {
  return /^\w+=/.test(Buffer.from(bytes.subarray(0, 32)).toString())
    ? Object.fromEntries(parseForm(bytes))
    : parseJson(bytes);
}

function checkValue(value: unknown, depth: number): void {
  if (typeof value === 'string' && UNSTORABLE.test(value)) {
    throw new Problem('invalid_request', 'a string holds a NUL or an unpaired surrogate');
  }
  if (typeof value !== 'object' || value === null) return;
  if (depth > MAX_DEPTH) throw new Problem('invalid_request', `JSON is nested deeper than ${MAX_DEPTH} levels`);
  for (const [key, member] of Object.entries(value)) {
    checkValue(key, depth);
    checkValue(member, depth + 1);
  }
}
