// A share as nephele sees it: the whole of a server of its own, at paths that this module and `serve.ts` make up.

import { Readable } from 'node:stream';
import {
  type Adapter,
  type Lock,
  MethodNotSupportedError,
  PreconditionFailedError,
  type Resource,
  ResourceNotFoundError,
} from 'nephele';
import { Problem } from '../../ocm/index.js';
import { statEntry } from '../files/confine.js';
import { type Upload, writeAtomically } from '../files/upload.js';
import { creating } from '../state/bookkeeping.js';
import type { HeldLock } from '../state/locks.js';
import { joinPath, splitPath } from './mount.js';
import { propertiesOf, unused } from './properties.js';
import { lookAt, type Place, type Visit, validatorReader } from './visit.js';
import { writeElement } from './xml.js';

export const INNER_HOST = 'share.invalid';
const MAX_OWNER_BYTES = 4096;

function innerUrl(names: readonly string[], isFolder = false): URL {
  return new URL(`http://${INNER_HOST}${joinPath(names, isFolder)}`);
}

export function createAdapter(visit: Visit): Adapter {
  const open = async (url: URL, kind?: 'file' | 'folder'): Promise<Resource> => {
    const names = splitPath(url.pathname);
    // The folder that is imagined around a single file is at no path, so it has no locks.
    if (visit.mount.pathOf(names) === undefined) return resourceAt(visit, adapter, { names, path: '' }, true);
    const place = await lookAt(visit, names);
    if (!place.stats && !kind) throw new ResourceNotFoundError('there is no such file or folder');
    return resourceAt(visit, adapter, place, kind ? kind === 'folder' : place.stats?.isDirectory() === true);
  };
  const adapter: Adapter = {
    getResource: (url) => open(url),
    newResource: (url) => open(url, 'file'),
    newCollection: (url) => open(url, 'folder'),
    // Rights are checked before nephele sees a request, and hold for the whole share.
    isAuthorized: async () => true,
    getComplianceClasses: async () => ['2'],
    getAllowedMethods: unused,
    getOptionsResponseCacheControl: unused,
    getMethod: () => {
      throw new MethodNotSupportedError();
    },
  };
  return adapter;
}

function resourceAt(visit: Visit, adapter: Adapter, place: Place, isFolder: boolean): Resource {
  const { shared, locks, staging } = visit;
  const { names, path, stats } = place;
  // Nephele looks upwards as far as the share's root, which therefore answers for the folders above it.
  const held = () => (path === shared.path ? locks.covering(path) : locks.where((lock) => lock.path === path));

  // The mutex does not hold back a program that uses the disk directly.
  const commit: Upload['commit'] = async (replace) => {
    if (await statEntry(path)) throw new PreconditionFailedError('the file was made meanwhile');
    return replace();
  };

  const resource: Resource = {
    adapter,
    baseUrl: innerUrl([]),
    isCollection: async () => isFolder,
    getCanonicalName: async () => names.at(-1) ?? '',
    getCanonicalPath: async () => joinPath(names, isFolder),
    getCanonicalUrl: async () => innerUrl(names, isFolder),
    getEtag: async () => (stats ? (await validatorReader(visit, path)({ names, path, stats })).etag : ''),
    getProperties: async () => propertiesOf(visit, place, resource),

    getLocks: async () => held().map((lock) => lockOn(visit, resource, lock)),
    getLocksByUser: async () =>
      held().flatMap((lock) => (lock.holder === shared.id ? lockOn(visit, resource, lock) : [])),
    createLockForUser: async () => {
      const blank = { token: '', scope: 'exclusive', depth: '0', owner: '', endsAt: 0, provisional: true } as const;
      return lockOn(visit, resource, { ...blank, ...visit.lockRequest, path, holder: shared.id });
    },
    // Only LOCK asks, in search of conflicts, so it is spared the members that lead to no lock.
    async getInternalMembers() {
      const leads = new Set(locks.below(path).flatMap((lock) => lock.path.slice(path.length + 1).split('/', 1)));
      const places = await Promise.all([...leads].map((name) => lookAt(visit, [...names, name])));
      return places.flatMap((next) => (next.stats ? resourceAt(visit, adapter, next, next.stats.isDirectory()) : []));
    },

    // LOCK makes an empty file for a new name, while it holds the mutex.
    async create() {
      await creating(visit, path, () => writeAtomically({ staging, path, content: Readable.from([]), commit }));
    },

    setStream: unused,
    getStream: unused,
    getLength: unused,
    getMediaType: unused,
    delete: unused,
    copy: unused,
    move: unused,
  };
  return resource;
}

function lockOn({ locks }: Visit, resource: Resource, held: HeldLock): Lock {
  const now = Date.now();
  const lock: Lock = {
    resource,
    token: held.token,
    scope: held.scope,
    depth: held.depth,
    provisional: held.provisional,
    date: new Date(now),
    timeout: held.endsAt - now,
    // Nephele sets it on a new lock, and otherwise never reads it.
    owner: undefined,
    async save() {
      const { token, scope, depth, provisional } = lock;
      const owner = lock.owner === undefined ? held.owner : writeElement('owner', lock.owner);
      if (Buffer.byteLength(owner) > MAX_OWNER_BYTES) {
        throw new Problem('too_large', `the owner of a lock can take ${MAX_OWNER_BYTES} bytes at most`);
      }
      await locks.save({
        ...held,
        token,
        scope,
        depth,
        provisional,
        owner,
        endsAt: lock.date.getTime() + lock.timeout,
      });
    },
    delete: () => locks.release(({ token }) => token === lock.token),
  };
  return lock;
}
