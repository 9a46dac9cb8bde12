// What each SFTP request does, and the right that it takes. Links can be neither made nor read.
import { assertPermission, type Permission, Problem } from '../../ocm/index.js';
import { makeFolder, moveEntry, removeEmptyFolder, removeEntry, setTimes } from '../files/change.js';
import { isWithin, statEntry } from '../files/confine.js';
import type { Shared } from '../shared.js';
import { type Bookkeeping, changing, creating, forget, noteMove } from '../state/bookkeeping.js';
import { type Handles, OPEN, type OpenFile, openToList, openToRead, openToWrite } from './handles.js';
import { absolute, entryAt, listAt, locked, memberAt, pathOf, requireUnlocked, statAt } from './view.js';
import { type Attributes, type Fields, MAX_DATA_BYTES, type Reply, reply, STATUS } from './wire.js';

export interface Session {
  readonly books: Bookkeeping;
  readonly handles: Handles;
  /** The share as it is now, if it gives all these rights. */
  shared(...rights: Permission[]): Promise<Shared>;
}

type Request = (session: Session, fields: Fields) => Promise<Reply>;

const OK = reply.status(STATUS.ok, 'done');
const END = reply.status(STATUS.eof, 'the end');
const UNSUPPORTED = reply.status(STATUS.unsupported, 'that is not served');

export const EXTENSIONS = new Map<string, Request>([
  ['posix-rename@openssh.com', (session, fields) => rename(session, fields, true)],
]);

/** By their numbers in the protocol. */
const REQUESTS = new Map<number, Request>([
  [3, open],
  [4, ({ handles }, fields) => handles.close(fields.text()).then(() => OK)],
  [5, read],
  [6, write],
  [7, stat],
  [8, async ({ handles }, fields) => reply.attributes(await handles.file(fields.text()).file.stat())],
  [9, setStat],
  [10, ({ handles }, fields) => setOnDraft(handles.file(fields.text()), fields.attributes())],
  [11, openFolder],
  [12, readFolder],
  [13, (session, fields) => remove(session, fields.text(), 'file')],
  [14, mkdir],
  [15, (session, fields) => remove(session, fields.text(), 'folder')],
  [16, async (_session, fields) => reply.path(absolute(fields.text()))],
  [17, stat],
  [18, (session, fields) => rename(session, fields, false)],
  [200, async (session, fields) => EXTENSIONS.get(fields.text())?.(session, fields) ?? UNSUPPORTED],
]);

export async function answerRequest(session: Session, type: number, fields: Fields): Promise<Reply> {
  return REQUESTS.get(type)?.(session, fields) ?? UNSUPPORTED;
}

async function open({ shared, books, handles }: Session, fields: Fields): Promise<Reply> {
  const [asked, flags] = [fields.text(), fields.uint32()];
  const writes = (flags & ~OPEN.read) !== 0;
  const share = await (writes && !(flags & OPEN.read) ? shared() : shared('read'));
  const path = entryAt(share, asked);
  return reply.handle(await handles.add(() => (writes ? openToWrite(books, share, path, flags) : openToRead(path))));
}

async function read({ handles }: Session, fields: Fields): Promise<Reply> {
  const [{ file, flags }, offset, length] = [handles.file(fields.text()), fields.uint64(), fields.uint32()];
  if (!(flags & OPEN.read)) throw new Problem('forbidden', 'the file is not open for reading');
  const buffer = Buffer.allocUnsafe(Math.min(length, MAX_DATA_BYTES));
  const { bytesRead } = await file.read(buffer, 0, buffer.length, offset);
  return bytesRead === 0 && length > 0 ? END : reply.data(buffer.subarray(0, bytesRead));
}

async function changeDraft(draft: OpenFile, change: () => Promise<void>): Promise<Reply> {
  if (draft.target === undefined) throw new Problem('forbidden', 'the file is not open for writing');
  await change().catch((error: unknown) => {
    draft.spoilt = true;
    throw error;
  });
  return OK;
}

function write({ handles }: Session, fields: Fields): Promise<Reply> {
  const draft = handles.file(fields.text());
  return changeDraft(draft, async () => {
    const [offset, data] = [fields.uint64(), fields.bytes()];
    const start = draft.flags & OPEN.append ? (await draft.file.stat()).size : offset;
    for (let done = 0; done < data.length; ) {
      done += (await draft.file.write(data, done, data.length - done, start + done)).bytesWritten;
    }
  });
}

function setOnDraft(draft: OpenFile, { size, times }: Attributes): Promise<Reply> {
  return changeDraft(draft, async () => {
    if (size !== undefined) await draft.file.truncate(size);
    if (times) await draft.file.utimes(...times);
  });
}

async function stat({ shared, handles }: Session, fields: Fields): Promise<Reply> {
  const [share, asked] = [await shared('read'), fields.text()];
  return reply.attributes(await (handles.draftOf(pathOf(share, asked))?.file.stat() ?? statAt(share, asked)));
}

async function setStat({ shared, books, handles }: Session, fields: Fields): Promise<Reply> {
  const [share, asked, attributes] = [await shared(), fields.text(), fields.attributes()];
  const path = entryAt(share, asked);
  const draft = handles.draftOf(path);
  if (draft) return setOnDraft(draft, attributes);
  assertPermission(share.permissions, 'update');
  await statAt(share, asked);
  const { size, times } = attributes;
  if (size !== undefined) {
    const resized = await openToWrite(books, share, path, OPEN.write | (size === 0 ? OPEN.truncate : 0));
    await setOnDraft(resized, attributes).finally(() => resized.close(!resized.spoilt));
  } else if (times) {
    await books.mutex.run([path], async () => {
      // A new time is a new ETag, on which the lock's holder may rely.
      if (books.locks.covering(path).length > 0) throw locked();
      await changing(books, [path], () => setTimes(path, ...times));
    });
  }
  return OK;
}

async function openFolder({ shared, handles }: Session, fields: Fields): Promise<Reply> {
  const share = await shared('read');
  return reply.handle(await handles.add(() => openToList(listAt(share, fields.text()))));
}

async function readFolder({ handles }: Session, fields: Fields): Promise<Reply> {
  const members = await handles.folder(fields.text()).next();
  return members ? reply.members(members) : END;
}

async function mkdir({ shared, books }: Session, fields: Fields): Promise<Reply> {
  const path = memberAt(await shared('create'), fields.text());
  return books.mutex.run([path], async () => {
    requireUnlocked(books, path);
    await creating(books, path, () => makeFolder(path));
    return OK;
  });
}

async function remove({ shared, books }: Session, asked: string, kind: 'file' | 'folder'): Promise<Reply> {
  const share = await shared('delete');
  const path = memberAt(share, asked);
  return books.mutex.run([path], async () => {
    const stats = await statAt(share, asked);
    if (stats.isDirectory() !== (kind === 'folder')) throw new Problem('conflict', `that is not a ${kind}`);
    requireUnlocked(books, path);
    await changing(books, [path], () => (kind === 'folder' ? removeEmptyFolder(path) : removeEntry(path, stats)));
    await forget(books, path);
    return OK;
  });
}

async function rename({ shared, books }: Session, fields: Fields, mayReplace: boolean): Promise<Reply> {
  const [share, asked] = [await shared('create', 'delete'), fields.text()];
  const [from, to] = [memberAt(share, asked), memberAt(share, fields.text())];
  return books.mutex.run([from, to], async () => {
    const stats = await statAt(share, asked);
    if (from === to) return OK;
    if (isWithin(to, from)) throw new Problem('conflict', 'a folder cannot be moved into itself');
    if (!mayReplace && (await statEntry(to))) throw new Problem('conflict', 'that name is taken');
    for (const path of [from, to]) requireUnlocked(books, path);
    await changing(books, [from, to], () => moveEntry(books.staging, from, to, stats));
    await noteMove(books, from, to);
    return OK;
  });
}
