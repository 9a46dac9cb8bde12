import type { Stats } from 'node:fs';
import type { Logger } from 'pino';
import { assertPermission, cleanPath, excerpt, findPastedPath, foreignPathHint, Problem } from '../ocm/index.js';
import { type Grant, type ProtocolEntry, Refusal, type Share, type ShareId } from '../protocol-server/index.js';
import { isWithin, locate, OWNER, statEntry } from './files/confine.js';
import { isDenial } from './files/read.js';
import { givenResource, servedResource } from './resource.js';

/** What a share means on this machine. */
export interface Shared {
  /** Tells the share from all others, whichever server they come from. */
  readonly id: string;
  readonly path: string;
  readonly stats: Stats;
  readonly permissions: readonly string[];
}

export interface Storage {
  /** By the origin of the OCM server. */
  readonly roots: ReadonlyMap<string, string>;
  readonly dataFolder: string;
}

export function idOf({ ocmServer, providerId }: ShareId): string {
  return `${ocmServer} ${providerId}`;
}

/** Writing a file takes `update` if there is one, and `create` if not. */
export function assertMayWrite({ permissions }: Shared, existing: Stats | undefined): void {
  assertPermission(permissions, existing ? 'update' : 'create');
}

export function hasExpired({ expiration = Infinity }: Share, now: Date): boolean {
  return expiration * 1000 <= now.getTime();
}

/** Finds the file or folder of a share, or says what is wrong with its `resource`. */
async function findShared({ roots, dataFolder }: Storage, share: Share, entry: ProtocolEntry): Promise<Shared> {
  const { resourceType } = share;
  const { permissions } = entry;
  const resource = servedResource(share, entry);
  const root = roots.get(share.ocmServer);
  if (resourceType !== 'file' && resourceType !== 'folder') {
    throw new Problem('forbidden', `the gateway serves files and folders, not "${excerpt(resourceType)}"`);
  }
  if (!root || !resource) {
    throw new Problem(
      'forbidden',
      'the share names no "resource" to serve, and neither its "uri" nor its "name" is a path',
    );
  }
  try {
    const path = await locate(root, share.owner, resource);
    if (isWithin(dataFolder, path) || isWithin(path, dataFolder)) {
      throw new Problem('forbidden', "it would expose the gateway's own data folder");
    }
    const stats = await statEntry(path);
    if (!stats) throw new Problem('not_found', whyAbsent(resource));
    const found = stats.isDirectory() ? 'folder' : 'file';
    if (found !== resourceType) throw new Problem('not_found', `it is a ${found}, but is shared as a ${resourceType}`);
    return { id: idOf(share), path, stats, permissions };
  } catch (error) {
    const problem = isDenial(error) ? new Problem('forbidden', "the gateway's system user may not reach it") : error;
    throw problem instanceof Problem ? problem.during(`the resource "${excerpt(resource)}" cannot be served`) : problem;
  }
}

function whyAbsent(resource: string): string {
  const hint = foreignPathHint(resource);
  return hint
    ? `it ${hint}; give the path below the gateway's root, such as projects/results`
    : "it does not exist below the gateway's root, or only through a link";
}

/** Where the owner keeps things is none of the recipient's business, so only the log hears what is wrong. */
export function findForRecipient(storage: Storage, { share, entry }: Omit<Grant, 'expiresAt'>, log: Logger) {
  return findShared(storage, share, entry).catch((error: unknown) => {
    if (!(error instanceof Problem && error.final)) throw error;
    log.warn({ ocmServer: share.ocmServer, providerId: share.providerId }, error.message);
    throw new Problem('not_found', 'the shared file or folder is not there');
  });
}

/** Gives the record to store for a provisioning, or turns it down if none of our `protocols` could serve it. */
export async function recordFor(storage: Storage, protocols: readonly string[], share: Share, previous?: Share) {
  const ours = Object.entries(share.protocol).filter(([name]) => protocols.includes(name));
  if (ours.length === 0) {
    const advice = share.protocol.ssh ? '; start it with --sftp' : '';
    throw new Refusal(400, `the gateway serves ${protocols.join(' and ')}, which this share does not have${advice}`);
  }
  const protocol = { ...share.protocol };
  for (const [name, entry] of ours) {
    const given = givenResource(share, entry);
    const before = previous?.owner === share.owner ? previous.protocol[name] : undefined;
    // An unchanged path is not looked at again: narrower rights must take hold even while the files are away.
    const isUnchanged = previous && before && given && givenResource(previous, before) === given;
    const resolved = isUnchanged ? servedResource(previous, before) : await resolveResource(storage, share, entry);
    protocol[name] = { ...entry, resolvedResource: resolved === given ? undefined : resolved };
  }
  return { ...share, protocol };
}

/** The path as it was given if that exists, or else what it means as a pasted one. Refuses what cannot be served. */
async function resolveResource(storage: Storage, share: Share, entry: ProtocolEntry): Promise<string | undefined> {
  const given = givenResource(share, entry);
  const root = storage.roots.get(share.ocmServer);
  try {
    const pasted = root && entry.resource && (await findPasted(root, share.owner, entry.resource));
    const resolvedResource = pasted || given;
    await findShared(storage, share, { ...entry, resolvedResource });
    return resolvedResource;
  } catch (error) {
    throw error instanceof Problem && error.final ? new Refusal(400, error.message) : error;
  }
}

/** Nothing if the path exists as it is written, or cannot be looked at. `findShared` then has the say. */
async function findPasted(root: string, owner: string, resource: string): Promise<string | undefined> {
  const exists = async (names: readonly string[]) =>
    (await statEntry(await locate(root, owner, names.join('/')))) !== undefined;
  // A user of this machine knows the path from its file system's root.
  const home = `${root.replaceAll(OWNER, () => owner)}/`;
  const cleaned = cleanPath(resource);
  try {
    if (await exists([resource])) return undefined;
    return (await findPastedPath(cleaned.startsWith(home) ? cleaned.slice(home.length) : resource, exists))?.join('/');
  } catch {
    return undefined;
  }
}
