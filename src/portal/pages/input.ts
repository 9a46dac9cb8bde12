// Reads what people type, and names a field at fault by its label.
import { z } from 'zod';
import {
  boundedText,
  type Permission,
  Problem,
  parseAs,
  permission,
  permissionsField,
  timeField,
} from '../../ocm/index.js';
import type { Visit } from '../visit.js';

export const PAGE_SIZE = 50;

export function typed({ form }: Visit, name: string): string {
  return form.get(name)?.trim() ?? '';
}

export function read<S extends z.ZodType>(label: string, schema: S, value: unknown): z.output<S> {
  try {
    return parseAs(schema, value);
  } catch (error) {
    throw error instanceof Problem ? error.during(label) : error;
  }
}

export function pageAsked({ c }: Visit, name = 'cursor') {
  return { limit: PAGE_SIZE, cursor: c.req.query(name) };
}

export function tickedRights({ form }: Visit): Permission[] {
  return permission.options.filter((right) => form.has(right));
}

export function readRights(visit: Visit): Permission[] {
  return read('Rights', permissionsField, tickedRights(visit));
}

/** The end of the chosen day, in UTC. */
export function readLastDay(visit: Visit): Date | null {
  const text = typed(visit, 'expires');
  if (!text) return null;
  const date = read('Last day', z.iso.date('must be a date such as 2030-01-31'), text);
  const end = read('Last day', timeField, `${date}T23:59:59Z`);
  if (end <= visit.deps.clock()) throw new Problem('invalid_request', 'Last day: must not be in the past');
  return end;
}

/** The storage confines a path to its owner's files. We do not even ask it for one that climbs out. */
export function readPath(visit: Visit): string {
  const path = boundedText(4096)
    .min(1, 'must not be empty')
    .refine((text) => !text.split(/[/\\]/).includes('..'), 'must not hold ".."');
  return read('Path', path, typed(visit, 'resource'));
}
