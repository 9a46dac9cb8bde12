import { basename } from 'node:path';
import { getMimeType } from 'hono/utils/mime';
import {
  ResourceTreeNotCompleteError as Conflict,
  type Properties,
  PropertyIsProtectedError,
  PropertyNotFoundError,
  type Resource,
} from 'nephele';
import { hasPermission, LAST_EPOCH_SECOND, type Permission } from '../../ocm/index.js';
import { setTimes } from '../files/change.js';
import { freeBytes } from '../files/read.js';
import { changing } from '../state/bookkeeping.js';
import type { HeldLock } from '../state/locks.js';
import { type Entry, type Place, type Validators, type Visit, validatorReader } from './visit.js';
import { isElement, RAW, splitName, writeElement } from './xml.js';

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
type Live = (entry: Entry, visit: Visit, validatorsOf: (entry: Entry) => Promise<Validators>) => unknown;

const LIVE: Record<string, Live> = {
  resourcetype: ({ stats }) => (stats.isDirectory() ? { collection: {} } : {}),
  getlastmodified: async (entry, _, validatorsOf) => (await validatorsOf(entry)).modified.toUTCString(),
  getcontentlength: ({ stats }) => (stats.isFile() ? stats.size : undefined),
  getcontenttype: ({ stats, path }) => (stats.isFile() ? mediaTypeOf(path) : undefined),
  // Simple clients look for the bare quotes.
  getetag: async (entry, _, validatorsOf) => ({ [RAW]: `"${(await validatorsOf(entry)).etag}"` }),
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
  const may = (right: Permission) => hasPermission(shared.permissions, right);
  const rights: [granted: boolean, letters: string, bit: number][] = [
    [may('share'), 'R', 16],
    [may('read'), 'G', 1],
    [may('delete') && shared.stats.isDirectory(), may('create') ? 'DNV' : 'D', 8],
    [may('update'), stats.isFile() ? 'W' : '', 2],
    [may('create') && stats.isDirectory(), 'CK', 4],
  ];
  const granted = rights.filter(([isGranted]) => isGranted);
  return { letters: granted.map(([, text]) => text).join(''), mask: granted.reduce((sum, [, , bit]) => sum + bit, 0) };
}

export function describeLocks({ shared, mount }: Visit, locks: readonly HeldLock[]) {
  const activelock = locks
    .filter(({ provisional }) => !provisional)
    .map(({ scope, depth, owner, endsAt, token, clientToken, path, holder }) => {
      const names = path.slice(shared.path.length).split('/').filter(Boolean);
      return {
        locktype: { write: {} },
        lockscope: { [scope]: {} },
        depth,
        // The recipients of different shares are not told of each other.
        [RAW]: holder === shared.id ? owner : '',
        timeout: `Second-${Math.max(0, Math.ceil((endsAt - Date.now()) / 1000))}`,
        locktoken: { href: (holder === shared.id && clientToken) || token },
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

/** Setting one of these sets the time on disk. Nextcloud and ownCloud send the first, and Windows the second. */
const TIME_PROPERTIES = ['lastmodified', 'urn:schemas-microsoft-com:%%Win32LastModifiedTime'];

/** Seconds since the epoch, or an HTTP date. A property with attributes has its text in `_`. */
export function parseFileTime(value: unknown): Date | undefined {
  const text = String((isElement(value) ? value._ : value) ?? '').trim();
  const ms = /^\d+(?:\.\d+)?$/.test(text) ? Number(text) * 1000 : / GMT$/.test(text) ? Date.parse(text) : Number.NaN;
  return ms >= 0 && ms <= LAST_EPOCH_SECOND * 1000 ? new Date(ms) : undefined;
}

export const unused = () => Promise.reject(new Error('nephele was not expected to call this'));

/** What nephele asks of properties. It only writes them and reads the time: PROPFIND is our own. */
export function propertiesOf(visit: Visit, { names, path, stats }: Place, resource: Resource): Properties {
  const runInstructions: Properties['runInstructions'] = async (given) => {
    // Nephele takes the attributes and text of `prop` for properties.
    const instructions = given.filter(([, name]) => name !== '$' && name !== '_');
    const refused = instructions.filter(([, name]) => LIVE_PROPERTIES.has(name));
    if (refused.length > 0) return refused.map(([, name]) => [name, new PropertyIsProtectedError('it is computed')]);
    const timed = instructions.filter(([action, name]) => action === 'set' && TIME_PROPERTIES.includes(name));
    const unreadable = timed.filter(([, , value]) => !parseFileTime(value));
    if (unreadable.length > 0) return unreadable.map(([, name]) => [name, new Conflict('the value is no time')]);
    // `lastmodified` is only a way to set the time. Windows reads its own property back.
    const stored = instructions.filter(([, name]) => name !== 'lastmodified');
    if (stored.length > 0) {
      await visit.properties.update(path, (properties) => {
        for (const [action, name, value] of stored) {
          if (action === 'set') properties.set(storedName(name), writeElement(name, value));
          else properties.delete(storedName(name));
        }
      });
    }
    const modified = parseFileTime(timed.at(-1)?.[2]);
    if (modified && stats) await changing(visit, [path], () => setTimes(path, stats.atime, modified));
    return undefined;
  };
  const get = async (name: string) => {
    if (name !== 'getlastmodified' || !stats) throw new PropertyNotFoundError(name);
    return (await validatorReader(visit, path)({ names, path, stats })).modified.toUTCString();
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
