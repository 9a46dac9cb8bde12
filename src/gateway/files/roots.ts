import { realpath, stat } from 'node:fs/promises';
import { Problem } from '../../ocm/index.js';
import { OWNER, splitRoot } from './confine.js';

/** Insists that the roots are folders, and that none is within another, whose users could then share its files. */
export async function requireRoots(roots: readonly string[]): Promise<void> {
  const paths = await Promise.all(roots.map(namesOf));
  for (const [i, names] of paths.entries()) {
    const twin = paths.slice(0, i).findIndex((other) => names.every((name, at) => canBeSame(name, other[at] ?? name)));
    if (twin < 0) continue;
    const overlap = `${roots[twin]} and ${roots[i]} overlap`;
    throw new TypeError(`each OCM server needs a root of its own, but ${overlap}; write --ocm URL,root=DIR`);
  }
}

async function namesOf(root: string): Promise<string[]> {
  const { base, perOwner } = splitRoot(root);
  const stats = await stat(base).catch(() => undefined);
  if (!stats?.isDirectory()) {
    throw new Problem('unavailable', `the root ${base} is not a folder; make it, or change --root`);
  }
  return [...(await realpath(base)).split('/').filter(Boolean), ...perOwner];
}

/** An owner's id can be any text, so only what stands before and after it tells two names apart. */
function canBeSame(one: string, other: string): boolean {
  if (!one.includes(OWNER) && !other.includes(OWNER)) return one === other;
  const [ours, theirs] = [one.split(OWNER), other.split(OWNER)];
  const [start = '', otherStart = '', end = '', otherEnd = ''] = [ours[0], theirs[0], ours.at(-1), theirs.at(-1)];
  return (
    (start.startsWith(otherStart) || otherStart.startsWith(start)) && (end.endsWith(otherEnd) || otherEnd.endsWith(end))
  );
}
