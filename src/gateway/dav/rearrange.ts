// DELETE, COPY and MOVE. Nephele's go entry by entry: a moved folder would lose the links that it cannot see, and a
// folder copied into itself would never end.
import { join } from 'node:path';
import { PreconditionFailedError } from 'nephele';
import { assertPermission, Problem } from '../../ocm/index.js';
import { copyEntry, moveEntry, removeEntry } from '../files/change.js';
import { isWithin } from '../files/confine.js';
import { chunksOf, withFile } from '../files/read.js';
import { replaceEntry, withScratchFolder } from '../files/scratch.js';
import { type Upload, writeAtomically } from '../files/upload.js';
import { changing, forget, noteMove } from '../state/bookkeeping.js';
import type { Exchange } from './method.js';
import { assertConditions, assertUnlocked } from './preconditions.js';
import { type Entry, exclusively, lookAt, type Place, requestedEntry, requireParent, type Visit } from './visit.js';

export async function remove(exchange: Exchange): Promise<void> {
  const { visit, response } = exchange;
  await exclusively(visit, [visit.mount.names], async () => {
    const entry = await requestedMember(visit);
    requireDepth(exchange, entry, ['infinity']);
    assertUnlocked(exchange, entry.path, true);
    await assertConditions(exchange);
    await changing(visit, [entry.path], () => removeEntry(entry.path, entry.stats));
    await forget(visit, entry.path);
  });
  response.status(204).end();
}

export async function move(exchange: Exchange): Promise<void> {
  const { visit } = exchange;
  // A source that cannot be moved is refused before any fault in Destination, which the mutex needs first.
  await requestedMember(visit);
  await exclusively(visit, [visit.mount.names, destinationOf(exchange)], async () => {
    const from = await requestedMember(visit);
    requireDepth(exchange, from, ['infinity']);
    assertUnlocked(exchange, from.path, true);
    const to = await checkDestination(exchange, from);
    await changing(visit, [from.path, to.path], () => moveOver(visit, from, to));
    await noteMove(visit, from.path, to.path);
    answer(exchange, from, to);
  });
}

/** The copy is made out of sight and without the mutex. All is checked again when it takes its place. */
export async function copy(exchange: Exchange): Promise<void> {
  const { visit } = exchange;
  const { staging } = visit;
  const from = await requestedMember(visit);
  const deep = requireDepth(exchange, from, ['0', 'infinity']) === 'infinity';
  let to = await checkDestination(exchange, from);
  const commit = <T>(place: () => Promise<T>) =>
    exclusively(visit, [from.names, to.names], async () => {
      to = await checkDestination(exchange, from);
      const result = await changing(visit, [to.path], place);
      await forget(visit, to.path);
      await visit.properties.copy(from.path, to.path, deep);
      return result;
    });

  if (from.stats.isFile() && !to.stats?.isDirectory()) {
    const upload: Omit<Upload, 'content'> = { staging, path: to.path, commit };
    await withFile(from.path, (file, { size }) => writeAtomically({ ...upload, content: chunksOf(file, 0, size) }));
  } else {
    await withScratchFolder(staging, to.path, async (scratch) => {
      const path = join(scratch, 'copy');
      await copyEntry(staging, from.path, path, from.stats, deep);
      await commit(() => moveOver(visit, { path, stats: from.stats }, to));
    });
  }
  answer(exchange, from, to);
}

function moveOver({ staging }: Visit, from: Omit<Entry, 'names'>, to: Place): Promise<void> {
  const place = () => moveEntry(staging, from.path, to.path, from.stats);
  // A file takes the place of a file in one step.
  return !to.stats || (to.stats.isFile() && from.stats.isFile()) ? place() : replaceEntry(staging, to.path, place);
}

function destinationOf({ visit, request }: Exchange): string[] {
  const destination = request.get('destination');
  if (!destination) throw new Problem('invalid_request', 'the Destination header is missing');
  return visit.mount.namesOf(destination);
}

/** Returns the destination as it is now, if the request may write there and its conditions hold. */
async function checkDestination(exchange: Exchange, from: Entry): Promise<Place> {
  const { visit, request } = exchange;
  const overwrite = request.get('overwrite')?.toUpperCase() ?? 'T';
  if (overwrite !== 'T' && overwrite !== 'F') throw new Problem('invalid_request', 'Overwrite must be T or F');
  const to = await lookAt(visit, destinationOf(exchange));
  if (isWithin(to.path, from.path) || isWithin(from.path, to.path)) {
    throw new Problem('forbidden', 'the source and the destination must not hold each other');
  }
  await requireParent(visit, to.names);
  if (to.stats && overwrite === 'F') throw new PreconditionFailedError('the destination exists');
  if (to.stats) assertPermission(visit.shared.permissions, 'delete');
  assertUnlocked(exchange, to.path, true);
  await assertConditions(exchange);
  return to;
}

function answer({ visit, response }: Exchange, from: Entry, to: Place): void {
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
