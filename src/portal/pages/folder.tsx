import { isTransient } from '../../net/index.js';
import { type DavEntry, MAX_NAME_BYTES, namesOfPath, Problem } from '../../ocm/index.js';
import { listReceivedFolder, type Received } from '../../received/index.js';
import { Empty, Icon, Name, Note } from '../look/parts.js';
import { day, href, size } from '../look/words.js';
import type { UserVisit } from '../visit.js';

const LISTING_SECONDS = 20;
/** WebDAV has no paging, so each page reads and sorts the whole folder. */
const MAX_ENTRIES = 20_000;
const ROWS = 200;

/** The names that lead from the share's root to what is asked for. */
export function namesAsked({ c }: UserVisit): string[] {
  return namesOfPath(c.req.query('path') ?? '');
}

/** Why the sender's server gave nothing. Its own words may be a whole page, so they are left out. */
export function unanswered(status: number): Problem {
  if (status === 404) return new Problem('not_found', "the sender's server does not have this; it may have been moved");
  if (isTransient(status))
    return new Problem('unreachable', `the sender's server is in trouble (${status}); try later`);
  return new Problem(
    'refused',
    `the sender's server refused (${status}); ask the sender whether the share still holds`,
  );
}

/** Some servers know only GET. They, and the proxies in front of them, turn PROPFIND away in many ways. */
const mayOnlyGet = (status: number) => !isTransient(status) && ![401, 404, 410].includes(status);

async function readFolder({ c, deps, login }: UserVisit, share: Received, names: readonly string[]) {
  const stop = new AbortController();
  const late = setTimeout(
    () => stop.abort(new DOMException('it took too long', 'TimeoutError')),
    LISTING_SECONDS * 1000,
  );
  c.env.outgoing.once('close', () => stop.abort());
  const request = { names, depth: '1', maxChildren: MAX_ENTRIES, signal: stop.signal } as const;
  const { status, self, children, truncated } = await listReceivedFolder(deps, share.id, login, request).finally(() =>
    clearTimeout(late),
  );
  if (self)
    return { itself: self, entries: children.filter(({ name }) => name.length <= MAX_NAME_BYTES), cut: truncated };
  if (mayOnlyGet(status) && share.resourceType === 'file' && names.length === 0) {
    return { itself: { name: '', isFolder: false, size: share.size ?? undefined }, entries: [], cut: false };
  }
  if (status === 405 || status === 501)
    throw new Problem('refused', "the sender's server does not list folders; ask the sender to share single files");
  throw unanswered(status);
}

/** One page of a folder in a share, or the share's one file. */
export async function folderOf(visit: UserVisit, share: Received) {
  const names = namesAsked(visit);
  const { itself, entries, cut } = await readFolder(visit, share, names);
  const base = `/received/${share.id}`;
  const link = (isFolder: boolean, to: readonly string[]) =>
    href(isFolder ? base : `${base}/download`, { path: to.join('/') });
  if (!itself.isFolder) {
    return <Table rows={[{ ...itself, name: names.at(-1) ?? share.name, to: link(false, names) }]} />;
  }

  const { compare } = new Intl.Collator('en', { numeric: true });
  entries.sort((a, b) => Number(b.isFolder) - Number(a.isFolder) || compare(a.name, b.name));
  const pages = Math.ceil(entries.length / ROWS);
  const current = Math.max(Math.min(Number.parseInt(visit.c.req.query('page') ?? '', 10) || 1, pages), 1);
  const turn = (by: number) => href(base, { path: names.join('/'), page: String(current + by) });
  const rows = entries
    .slice((current - 1) * ROWS, current * ROWS)
    .map((entry) => ({ ...entry, to: link(entry.isFolder, [...names, entry.name]) }));
  return (
    <>
      {names.length > 0 && (
        <nav aria-label="Folders above">
          <ol class="trail">
            {[share.name, ...names].map((name, depth) => (
              <li>
                {depth === names.length ? (
                  <Name>{name}</Name>
                ) : (
                  <a href={link(true, names.slice(0, depth))}>
                    <Name>{name}</Name>
                  </a>
                )}
              </li>
            ))}
          </ol>
        </nav>
      )}
      {cut && <Note tone="warn">This folder holds more than the {MAX_ENTRIES} entries that can be listed here.</Note>}
      {rows.length > 0 ? (
        <Table rows={rows} />
      ) : (
        <Empty title="This folder is empty">Look again when the sender has added files.</Empty>
      )}
      {pages > 1 && (
        <nav class="actions" aria-label="Pages of this folder">
          {current > 1 && (
            <a class="button" href={turn(-1)}>
              Previous
            </a>
          )}
          <span class="soft">
            Page {current} of {pages}
          </span>
          {current < pages && (
            <a class="button" href={turn(1)}>
              Next
            </a>
          )}
        </nav>
      )}
    </>
  );
}

function Table({ rows }: { rows: readonly (DavEntry & { to: string })[] }) {
  return (
    <table class="files">
      {rows.some(({ isFolder }) => !isFolder) && <caption class="hint">Choose a file to download it.</caption>}
      <thead>
        <tr>
          <th scope="col">Name</th>
          <th scope="col">Size</th>
          <th scope="col">Changed</th>
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr>
            <td>
              <a href={row.to}>
                <Icon of={row.isFolder ? 'folder' : 'file'} />
                <span class="unseen">{row.isFolder ? 'Open ' : 'Download '}</span>
                <Name>{row.name}</Name>
              </a>
            </td>
            <td>{!row.isFolder && row.size !== undefined && size(row.size)}</td>
            <td>{row.modified && day(row.modified)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
