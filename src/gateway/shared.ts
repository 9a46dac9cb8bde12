import type { Stats } from 'node:fs';
import { excerpt, Problem } from '../ocm/index.js';
import type { ProtocolEntry, Share, ShareId } from '../protocol-server/index.js';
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

/** Finds the file or folder of a share, or says what is wrong with its `resource`. */
export async function findShared({ roots, dataFolder }: Storage, share: Share, entry: ProtocolEntry): Promise<Shared> {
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
