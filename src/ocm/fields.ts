import { z } from 'zod';
import { Problem } from './problem.js';
import { epochSeconds, LAST_EPOCH_SECOND } from './time.js';

export const MAX_NAME_BYTES = 1024;

/** Any string of at most `bytes` bytes. */
export function boundedText(bytes = MAX_NAME_BYTES) {
  return z
    .string()
    .refine((value) => Buffer.byteLength(value) <= bytes, `must be at most ${bytes} bytes`)
    .meta({ maxLength: bytes });
}

export const nameText = boundedText().min(1, 'must not be empty');

/** An identifier: not empty, and free of control characters. */
export function idText(bytes = MAX_NAME_BYTES) {
  return boundedText(bytes)
    .min(1, 'must not be empty')
    .refine((value) => !/\p{Cc}/u.test(value), 'must not hold control characters');
}

/** A name that the operator gives to something. */
export const labelField = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'must be 1 to 64 letters, digits, dots, dashes or underscores');

/** A secret or token. It may end up in an `Authorization` header, so it must fit one. */
export const credentialText = z.string().regex(/^[\x21-\x7e]{1,8192}$/, 'must be 1 to 8192 visible ASCII characters');

/** Some peers send a number in one message and the same id as a string in the next. */
export const providerIdField = z.union([idText(), z.int().transform(String)], 'must be a string of 1 to 1024 bytes');

/** Seconds since the epoch. Zero and null mean no expiry. */
export const expirationField = z
  .int()
  .min(0)
  .max(LAST_EPOCH_SECOND)
  .nullable()
  .transform((seconds) => (seconds ? new Date(seconds * 1000) : null));

/** The first `most` entries of a list that fit `entry`. Anything that is no list has none. */
export function knownEntries<S extends z.ZodType>(entry: S, most: number) {
  return z
    .array(z.unknown())
    .catch([])
    .transform((list) =>
      list
        .flatMap((value): z.output<S>[] => {
          const result = entry.safeParse(value);
          return result.success ? [result.data] : [];
        })
        .slice(0, most),
    );
}

export const timeField = z.iso
  .datetime({ offset: true, error: 'must be an RFC 3339 time such as 2030-01-31T12:00:00Z' })
  .transform((text) => new Date(text))
  .refine((time) => epochSeconds(time) <= LAST_EPOCH_SECOND, 'must be before the year 10000');

export function requireFuture(name: string, time: Date | null | undefined, now: Date): void {
  if (time && time <= now) throw new Problem('invalid_request', `${name}: must be in the future`);
}

/** A string that `read` turns into something better, or refuses with `message`. */
export function textAs<T>(read: (text: string) => T | undefined, message: string) {
  return z.string().transform((text, context) => {
    const value = read(text);
    if (value === undefined) context.addIssue(message);
    return value ?? z.NEVER;
  });
}

/** Validates a value, or refuses it naming each field at fault and never a field's value. */
export function parseAs<S extends z.ZodType>(schema: S, value: unknown): z.output<S> {
  const result = schema.safeParse(value, { error: (issue) => (issue.input === undefined ? 'is missing' : undefined) });
  if (result.success) return result.data;
  const faults = result.error.issues.slice(0, 5).map(({ path, message }) => {
    return excerpt(path.length > 0 ? `${path.join('.')}: ${message}` : message);
  });
  throw new Problem('invalid_request', faults.join('; '));
}

/** Someone else's text, made fit to quote in a one-line message. */
export function excerpt(text: string): string {
  const characters = [
    ...text
      .slice(0, 1000)
      .replace(/[\p{C}\s]+/gu, ' ')
      .trim(),
  ];
  return characters.length > 300 ? `${characters.slice(0, 300).join('')}…` : characters.join('');
}

/** Whether PostgreSQL would take this as a `uuid`. Anything else names no row. */
export function isUuid(text: string): boolean {
  return /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(text);
}
