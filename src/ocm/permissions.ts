import { z } from 'zod';
import { Problem } from './problem.js';

/**
 * `view` shows a resource in a web app, without a way to download it. `write` is the union of `create`, `update` and
 * `delete`, which draft -09 adds.
 */
export const permission = z.enum(['view', 'read', 'write', 'create', 'update', 'delete', 'share']);
export type Permission = z.infer<typeof permission>;

const WRITE_PARTS: readonly Permission[] = ['create', 'update', 'delete'];

export function isWritePart(name: Permission): boolean {
  return WRITE_PARTS.includes(name);
}

export function hasPermission(granted: readonly string[], wanted: Permission): boolean {
  if (granted.includes(wanted)) return true;
  if (wanted === 'write') return WRITE_PARTS.every((part) => granted.includes(part));
  return isWritePart(wanted) && granted.includes('write');
}

export function mayChangeAnything(granted: readonly string[]): boolean {
  return WRITE_PARTS.some((part) => hasPermission(granted, part));
}

/** The normal form: known names only, in a fixed order, and `write` in place of all three of its parts. */
export function normalizePermissions(names: readonly string[]): Permission[] {
  const writes = hasPermission(names, 'write');
  return permission.options.filter((known) => hasPermission(names, known) && !(writes && isWritePart(known)));
}

/** The form of draft -08, for a recipient's server: any part of `write` becomes `write`. */
export function coarsePermissions(granted: readonly Permission[]): Permission[] {
  return normalizePermissions(mayChangeAnything(granted) ? [...granted, 'write'] : granted);
}

/** The permissions of a new share from a peer. An unknown one grants nothing, so it is dropped. */
export const grantedPermissions = z.array(z.string()).transform(normalizePermissions);

/** Permissions in a notification. An unknown one is refused: dropping it would change what the notification says. */
export const notifiedPermissions = z
  .array(z.enum([...permission.options, 'mfa-enforced']))
  .transform(normalizePermissions);

/** Permissions as our own users give them. */
export const permissionsField = z
  .array(permission)
  .min(1, 'must name at least one right')
  .transform(normalizePermissions);

/** What each WebDAV method needs. One permission of every inner list must be granted. */
const METHOD_NEEDS = new Map<string, readonly (readonly Permission[])[]>([
  ['OPTIONS', []],
  ...['GET', 'HEAD', 'PROPFIND', 'REPORT', 'SEARCH'].map((method) => [method, [['read']]] as const),
  // Which of the two it takes depends on whether the target exists.
  ...['PUT', 'UNLOCK'].map((method) => [method, [['create', 'update']]] as const),
  // On a new name it also takes `create`, and makes an empty file that only `update` can fill.
  ['LOCK', [['update']]],
  ['MKCOL', [['create']]],
  ['PROPPATCH', [['update']]],
  ['DELETE', [['delete']]],
  // Replacing the destination also takes `delete`.
  ['COPY', [['create'], ['read']]],
  ['MOVE', [['create'], ['delete']]],
]);

/** An unknown method needs all of `write`. */
const needsOf = (method: string) => METHOD_NEEDS.get(method) ?? [['write'] as const];

/** The permission that is missing for a WebDAV method, if any. */
export function missingPermission(granted: readonly string[], method: string): Permission | undefined {
  return needsOf(method).find((anyOf) => !anyOf.some((name) => hasPermission(granted, name)))?.[0];
}

/** Whether a change takes away a permission that a request under way may rely on. */
export function losesPermission(before: readonly string[], after: readonly string[], method: string): boolean {
  const used = [...needsOf(method).flat(), ...(method === 'COPY' ? (['delete'] as const) : [])];
  return used.some((name) => hasPermission(before, name) && !hasPermission(after, name));
}

export function notPermitted(granted: readonly string[], missing: Permission): Problem {
  // A read-only share is said to lack `write`, which is the name that its owner knows.
  const name = isWritePart(missing) && !mayChangeAnything(granted) ? 'write' : missing;
  return new Problem('forbidden', `this share does not give the right to ${name}`);
}

export function assertPermission(granted: readonly string[], ...wanted: readonly Permission[]): void {
  const missing = wanted.find((name) => !hasPermission(granted, name));
  if (missing) throw notPermitted(granted, missing);
}
