import { unescape as decodeName } from 'node:querystring';
import { Problem } from './problem.js';
import { type DavEntry, davPermissions, isPlainName } from './webdav.js';

const MAX_ENTRY_BYTES = 256 * 1024;

/** Reads a Multi-Status answer as it streams in, so a folder of any size takes little memory. */
export async function* readMultistatus(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<DavEntry> {
  const { SaxesParser } = await import('saxes');
  const parser = new SaxesParser({ xmlns: true });
  const decoder = new TextDecoder();
  const ready: DavEntry[] = [];
  let found = new Map<string, string>();
  let text = '';
  let sinceEntry = 0;
  const collect = (more: string) => {
    text += more;
  };
  parser.on('text', collect);
  parser.on('cdata', collect);
  parser.on('opentag', () => {
    text = '';
  });
  parser.on('closetag', ({ local, uri }) => {
    if (local === 'response' && uri === 'DAV:') {
      ready.push(toEntry(found));
      found = new Map();
      sinceEntry = 0;
    } else if (!found.get(local)) found.set(local, text.trim());
    text = '';
  });
  const parse = (step: () => unknown) => {
    try {
      step();
    } catch {
      throw new Problem('unreachable', 'its WebDAV listing is not well-formed XML');
    }
    return ready.splice(0);
  };
  for await (const chunk of chunks) {
    if (sinceEntry > MAX_ENTRY_BYTES) throw new Problem('unreachable', 'an entry of its WebDAV listing is too large');
    sinceEntry += chunk.byteLength;
    yield* parse(() => parser.write(decoder.decode(chunk, { stream: true })));
  }
  yield* parse(() => parser.close());
}

/**
 * The answer to a PROPFIND of `url`, with each entry's own name. That of the resource itself is empty. An entry whose
 * name could lead elsewhere is skipped.
 */
export async function* listingOf(
  chunks: AsyncIterable<Uint8Array>,
  url: URL,
): AsyncGenerator<DavEntry & { name: string }> {
  const namesIn = (path: string) =>
    path
      .split('/')
      .filter(Boolean)
      .map((name) => decodeName(name));
  const own = namesIn(url.pathname).join('/');
  let first = true;
  for await (const entry of readMultistatus(chunks)) {
    const names = namesIn(entry.href.replace(/^https?:\/\/[^/]*/i, ''));
    // Behind a proxy, hrefs may have another prefix than we asked under. Servers put the resource itself first.
    const isOwn = names.join('/') === own || (first && names.slice(0, -1).join('/') !== own);
    const name = isOwn ? '' : (names.at(-1) ?? '');
    if (isOwn || isPlainName(name)) yield { ...entry, name };
    first = false;
  }
}

function toEntry(found: ReadonlyMap<string, string>): DavEntry {
  const value = (name: string) => found.get(name) ?? '';
  const modified = new Date(value('getlastmodified'));
  return {
    href: value('href'),
    isFolder: found.has('collection'),
    size: /^\d+$/.test(value('getcontentlength')) ? Number(value('getcontentlength')) : undefined,
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
    permissions: davPermissions(value('share-permissions'), value('permissions')),
  };
}
