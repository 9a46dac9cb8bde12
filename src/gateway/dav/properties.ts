import { basename } from 'node:path';
import { getMimeType } from 'hono/utils/mime';
import { type Properties, PropertyIsProtectedError, PropertyNotFoundError, type Resource } from 'nephele';
import { freeBytes } from '../files/read.js';
import type { HeldLock } from '../state/locks.js';
import type { Entry, Place, Visit } from './visit.js';
import { RAW, splitName, writeElement } from './xml.js';

export const QUOTA = 'quota-available-bytes';

const SUPPORTED_LOCKS = ['exclusive', 'shared']
  .map((scope) => writeElement('lockentry', { lockscope: { [scope]: {} }, locktype: { write: {} } }))
  .join('');

export function mediaTypeOf(path: string): string {
  // Hono would add a charset, which we do not know.
  const type: unknown = getMimeType(basename(path).toLowerCase());
  return typeof type === 'string' ? type.replace(/;.*/, '') : 'application/octet-stream';
}

/** Gives a property's content, or nothing if this entry has no such property. */
type Live = (entry: Entry, visit: Visit, etagOf: (entry: Entry) => Promise<string>) => unknown;

const LIVE: Record<string, Live> = {
  resourcetype: ({ stats }) => (stats.isDirectory() ? { collection: {} } : {}),
  getlastmodified: ({ stats }) => stats.mtime.toUTCString(),
  getcontentlength: ({ stats }) => (stats.isFile() ? stats.size : undefined),
  getcontenttype: ({ stats, path }) => (stats.isFile() ? mediaTypeOf(path) : undefined),
  // Simple clients look for the bare quotes.
  getetag: async (entry, _, etagOf) => ({ [RAW]: `"${await etagOf(entry)}"` }),
  creationdate: ({ stats }) => (stats.birthtimeMs > 0 ? stats.birthtime.toISOString() : undefined),
  supportedlock: () => ({ [RAW]: SUPPORTED_LOCKS }),
  lockdiscovery: ({ path }, visit) => describeLocks(visit, visit.locks.covering(path)),
  [QUOTA]: ({ stats, path }) => (stats.isDirectory() ? freeBytes(path) : undefined),
  // Without these two, Nextcloud and ownCloud take a share to be writable.
  'http://owncloud.org/ns%%permissions': (entry, visit) => rightsOf(entry, visit).letters,
  'http://open-collaboration-services.org/ns%%share-permissions': (entry, visit) => rightsOf(entry, visit).mask,
};
export const LIVE_PROPERTIES: ReadonlyMap<string, Live> = new Map(Object.entries(LIVE));

function rightsOf({ stats }: Entry, { shared }: Visit) {
  const may = (right: string) => shared.permissions.includes(right);
  const rights: [granted: boolean, letters: string, bit: number][] = [
    [may('share'), 'R', 16],
    [may('read'), 'G', 1],
    [may('write') && shared.stats.isDirectory(), 'DNV', 8],
    [may('write'), stats.isFile() ? 'W' : '', 2],
    [may('write') && stats.isDirectory(), 'CK', 4],
  ];
  const granted = rights.filter(([isGranted]) => isGranted);
  return { letters: granted.map(([, text]) => text).join(''), mask: granted.reduce((sum, [, , bit]) => sum + bit, 0) };
}

export function describeLocks({ shared, mount }: Visit, locks: readonly HeldLock[]) {
  const activelock = locks
    .filter(({ provisional }) => !provisional)
    .map(({ scope, depth, owner, endsAt, token, path, holder }) => {
      const names = path.slice(shared.path.length).split('/').filter(Boolean);
      return {
        locktype: { write: {} },
        lockscope: { [scope]: {} },
        depth,
        // The recipients of different shares are not told of each other.
        [RAW]: holder === shared.id ? owner : '',
        timeout: `Second-${Math.max(0, Math.ceil((endsAt - Date.now()) / 1000))}`,
        locktoken: { href: token },
        lockroot: { href: mount.hrefOf(names, false) },
      };
    });
  return { activelock };
}

export function storedName(name: string): string {
  const [namespace, local] = splitName(name);
  return `{${namespace}}${local}`;
}

export function nameOfStored(stored: string): string {
  const at = stored.lastIndexOf('}');
  return `${stored.slice(1, at)}%%${stored.slice(at + 1)}`.replace(/^DAV:%%/, '');
}

export const unused = () => Promise.reject(new Error('nephele was not expected to call this'));

/** What nephele asks of properties. It only writes them and reads the time: PROPFIND is our own. */
export function propertiesOf(visit: Visit, { path, stats }: Place, resource: Resource): Properties {
  const runInstructions: Properties['runInstructions'] = async (given) => {
    // Nephele takes the attributes and text of `prop` for properties.
    const instructions = given.filter(([, name]) => name !== '$' && name !== '_');
    const refused = instructions.filter(([, name]) => LIVE_PROPERTIES.has(name));
    if (refused.length > 0) return refused.map(([, name]) => [name, new PropertyIsProtectedError('it is computed')]);
    await visit.properties.update(path, (properties) => {
      for (const [action, name, value] of instructions) {
        if (action === 'set') properties.set(storedName(name), writeElement(name, value));
        else properties.delete(storedName(name));
      }
    });
    return undefined;
  };
  const get = async (name: string) => {
    if (name !== 'getlastmodified' || !stats) throw new PropertyNotFoundError(name);
    return stats.mtime.toUTCString();
  };
  const set = async (name: string, value: unknown) => void (await runInstructions([['set', name, value]]));
  return {
    resource,
    get,
    getByUser: get,
    set,
    setByUser: set,
    runInstructions,
    runInstructionsByUser: runInstructions,
    remove: unused,
    removeByUser: unused,
    getAll: unused,
    getAllByUser: unused,
    list: unused,
    listByUser: unused,
    listLive: unused,
    listLiveByUser: unused,
    listDead: unused,
    listDeadByUser: unused,
  };
}
