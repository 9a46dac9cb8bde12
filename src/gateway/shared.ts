import type { Stats } from 'node:fs';
import type { Logger } from 'pino';
import { excerpt, Problem } from '../ocm/index.js';
import { type Grant, type ProtocolEntry, Refusal, type Share, type ShareId } from '../protocol-server/index.js';
import { isWithin, locate, statEntry } from './files/confine.js';
import { isDenial } from './files/read.js';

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

export function hasExpired({ expiration = Infinity }: Share, now: Date): boolean {
  return expiration * 1000 <= now.getTime();
}

/** Finds the file or folder of a share, or says what is wrong with its `resource`. */
async function findShared({ roots, dataFolder }: Storage, share: Share, entry: ProtocolEntry): Promise<Shared> {
  const { resourceType } = share;
  const { resource, permissions } = entry;
  const root = roots.get(share.ocmServer);
  if (resourceType !== 'file' && resourceType !== 'folder') {
    throw new Problem('forbidden', `the gateway serves files and folders, not "${excerpt(resourceType)}"`);
  }
  if (!root || !resource) throw new Problem('forbidden', 'the share names no "resource" to serve');
  try {
    const path = await locate(root, share.owner, resource);
    if (isWithin(dataFolder, path) || isWithin(path, dataFolder)) {
      throw new Problem('forbidden', "it would expose the gateway's own data folder");
    }
    const stats = await statEntry(path);
    if (!stats) throw new Problem('not_found', "it does not exist below the gateway's root, or only through a link");
    const found = stats.isDirectory() ? 'folder' : 'file';
    if (found !== resourceType) throw new Problem('not_found', `it is a ${found}, but is shared as a ${resourceType}`);
    return { id: idOf(share), path, stats, permissions };
  } catch (error) {
    const problem = isDenial(error) ? new Problem('forbidden', "the gateway's system user may not reach it") : error;
    throw problem instanceof Problem ? problem.during(`the resource "${excerpt(resource)}" cannot be served`) : problem;
  }
}

/** Where the owner keeps things is none of the recipient's business, so only the log hears what is wrong. */
export function findForRecipient(storage: Storage, { share, entry }: Omit<Grant, 'expiresAt'>, log: Logger) {
  return findShared(storage, share, entry).catch((error: unknown) => {
    if (!(error instanceof Problem && error.final)) throw error;
    log.warn({ ocmServer: share.ocmServer, providerId: share.providerId }, error.message);
    throw new Problem('not_found', 'the shared file or folder is not there');
  });
}

/** Turns down a provisioning that none of our `protocols` could serve. */
export async function requireServable(storage: Storage, protocols: readonly string[], share: Share, previous?: Share) {
  const ours = Object.entries(share.protocol).filter(([name]) => protocols.includes(name));
  if (ours.length === 0) {
    const advice = share.protocol.ssh ? '; start it with --sftp' : '';
    throw new Refusal(400, `the gateway serves ${protocols.join(' and ')}, which this share does not have${advice}`);
  }
  for (const [name, entry] of ours) {
    // Narrower rights must take hold even while the files are away.
    if (previous?.owner === share.owner && entry.resource && previous.protocol[name]?.resource === entry.resource)
      continue;
    await findShared(storage, share, entry).catch((error: unknown) => {
      throw error instanceof Problem && error.final ? new Refusal(400, error.message) : error;
    });
  }
}
