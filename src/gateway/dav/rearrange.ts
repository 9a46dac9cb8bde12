// DELETE, COPY and MOVE. Nephele's go entry by entry: a moved folder would lose the links that it cannot see, and a
// folder copied into itself would never end.
import { LockedError, PreconditionFailedError } from 'nephele';
import { assertPermission, Problem } from '../../ocm/index.js';
import { copyEntry, moveEntry, removeEntry, requireMovable } from '../files/change.js';
import { isWithin } from '../files/confine.js';
import { changing, forget, noteMove } from '../state/bookkeeping.js';
import { innerUrl } from './adapter.js';
import type { Exchange } from './method.js';
import { type Entry, lookAt, type Place, requestedEntry, requireParent, type Visit } from './visit.js';

export async function remove(exchange: Exchange): Promise<void> {
  const { visit, request, response, rules } = exchange;
  const entry = await requestedMember(visit);
  requireDepth(exchange, entry, ['infinity']);
  await requireUnlocked(exchange, entry);
  await rules.checkConditionalHeaders(request, response);
  await changing(visit, [entry.path], () => removeEntry(entry.path, entry.stats));
  await forget(visit, entry.path);
  response.status(204).end();
}

export async function copy(exchange: Exchange): Promise<void> {
  const { visit } = exchange;
  const { path, stats } = await requestedMember(visit);
  const deep = requireDepth(exchange, { stats }, ['0', 'infinity']) === 'infinity';
  await transfer(exchange, { path, stats }, async (to) => {
    await copyEntry(visit.staging, path, to, stats, deep);
    await forget(visit, to);
    await visit.properties.copy(path, to, deep);
  });
}

export async function move(exchange: Exchange): Promise<void> {
  const { visit } = exchange;
  const entry = await requestedMember(visit);
  const { path, stats } = entry;
  requireDepth(exchange, entry, ['infinity']);
  await requireUnlocked(exchange, entry);
  await transfer(exchange, entry, async (to) => {
    await changing(visit, [path], () => moveEntry(visit.staging, path, to, stats));
    await noteMove(visit, path, to);
  });
}

/** What COPY and MOVE have in common: all that concerns the destination. */
async function transfer(exchange: Exchange, from: Omit<Entry, 'names'>, carry: (to: string) => Promise<void>) {
  const { visit, request, response, rules } = exchange;
  const destination = request.get('destination');
  const overwrite = request.get('overwrite')?.toUpperCase() ?? 'T';
  if (!destination) throw new Problem('invalid_request', 'the Destination header is missing');
  if (overwrite !== 'T' && overwrite !== 'F') throw new Problem('invalid_request', 'Overwrite must be T or F');
  const to = await lookAt(visit, visit.mount.namesOf(destination));
  if (isWithin(to.path, from.path) || isWithin(from.path, to.path)) {
    throw new Problem('forbidden', 'the source and the destination must not hold each other');
  }
  await requireParent(visit, to.names);
  if (to.stats && overwrite === 'F') throw new PreconditionFailedError('the destination exists');
  if (to.stats) assertPermission(visit.shared.permissions, 'delete');
  await requireUnlocked(exchange, to);
  await rules.checkConditionalHeaders(request, response);

  await changing(visit, [to.path], async () => {
    // A file takes the place of a file in one step.
    if (to.stats && (to.stats.isDirectory() || from.stats.isDirectory())) {
      if (request.method === 'MOVE') await requireMovable(from.path, to.path, from.stats);
      await removeEntry(to.path, to.stats);
    }
    await carry(to.path);
  });
  if (!to.stats) response.setHeader('location', visit.mount.hrefOf(to.names, from.stats.isDirectory()));
  response.status(to.stats ? 204 : 201).end();
}

async function requestedMember(visit: Visit): Promise<Entry> {
  const entry = await requestedEntry(visit);
  if (entry.path === visit.shared.path) {
    throw new Problem('forbidden', 'the shared file or folder itself cannot be deleted, moved or copied');
  }
  return entry;
}

function requireDepth({ request }: Exchange, { stats }: Pick<Entry, 'stats'>, allowed: readonly string[]): string {
  const depth = request.get('depth')?.toLowerCase() ?? 'infinity';
  if (stats.isDirectory() && !allowed.includes(depth)) {
    throw new Problem('invalid_request', `Depth must be ${allowed.join(' or ')}`);
  }
  return depth;
}

/** All or nothing: one foreign lock anywhere below stops the whole request before it starts. */
async function requireUnlocked({ visit, request, response, rules }: Exchange, { names, path }: Place): Promise<void> {
  const { adapter, baseUrl, user } = response.locals;
  const resource = await adapter.newResource(innerUrl(names), baseUrl);
  const tokens = rules.getRequestLockTockens(request);
  const inside = visit.locks.below(path);
  const opened = inside.filter(({ holder, token }) => holder === visit.shared.id && tokens.includes(token));
  const isOpen = inside.every((lock) => opened.some((own) => own.path === lock.path));
  // Nephele's 2 means that it may be changed, and also added to or taken from its folder.
  if (!isOpen || (await rules.getLockPermission(request, response, resource, user)) !== 2) {
    throw new LockedError('it is locked, or something in it is');
  }
}
