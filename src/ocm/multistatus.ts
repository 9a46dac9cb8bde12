import { Problem } from './problem.js';

const MAX_ENTRY_BYTES = 256 * 1024;
const MAX_DEPTH = 32;
/** Enough for a byte order mark and the XML declaration. */
const SNIFF_BYTES = 128;

/** One `response` element. */
export interface MultistatusEntry {
  /** As the server wrote it. */
  readonly href: string;
  /** That of the entry, or if it has none, 200 unless every `propstat` failed. */
  readonly status: number;
  /** Those that were found, by `{namespace}name`. The value is the text, or else the name of each child element. */
  readonly properties: ReadonlyMap<string, string>;
}

interface Element {
  readonly name: string;
  readonly children: Element[];
  text: string;
}

const childrenNamed = ({ children }: Element, local: string) =>
  children.filter(({ name }) => name === `{DAV:}${local}`);
const malformed = (reason: string) => new Problem('unreachable', `its WebDAV listing ${reason}`);

/** Reads a Multi-Status body as it streams in, with one `response` in memory at a time. */
export async function* readMultistatus(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  contentType = '',
): AsyncGenerator<MultistatusEntry> {
  const { SaxesParser } = await import('saxes');
  const parser = new SaxesParser({ xmlns: true });
  const ready: MultistatusEntry[] = [];
  const open: Element[] = [];
  let sinceEntry = 0;
  const collect = (text: string) => {
    const element = open.at(-1);
    if (element && open.length > 1) element.text += text;
  };
  parser.on('text', collect);
  parser.on('cdata', collect);
  parser.on('opentag', ({ uri, local }) => {
    const element = { name: `{${uri}}${local}`, children: [], text: '' };
    if (open.length === 0 && element.name !== '{DAV:}multistatus')
      throw malformed('is not well-formed: it is no multistatus');
    if (open.length === MAX_DEPTH) throw malformed(`is nested deeper than ${MAX_DEPTH} levels`);
    if (open.length > 1) open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => {
    const element = open.pop();
    if (open.length !== 1 || element?.name !== '{DAV:}response') return;
    ready.push(...entriesOf(element));
    sinceEntry = 0;
  });
  const parse = (step: () => unknown) => {
    try {
      step();
    } catch (error) {
      throw error instanceof Problem ? error : malformed('is not well-formed XML');
    }
    return ready.splice(0);
  };
  for await (const text of decodeXml(chunks, contentType)) {
    if (sinceEntry > MAX_ENTRY_BYTES) throw malformed('has an entry that is too large');
    sinceEntry += text.length;
    yield* parse(() => parser.write(text));
  }
  yield* parse(() => parser.close());
}

function statusOf(element: Element): number | undefined {
  const digits = /\b[1-5]\d\d\b/.exec(childrenNamed(element, 'status')[0]?.text ?? '')?.[0];
  return digits === undefined ? undefined : Number(digits);
}

/** A `response` with a status of its own may name several resources. */
function entriesOf(response: Element): MultistatusEntry[] {
  const propstats = childrenNamed(response, 'propstat').map((element) => ({
    element,
    status: statusOf(element) ?? 200,
  }));
  // oCIS and OpenCloud describe a file that they are still processing under 425.
  const found = propstats.filter(({ status }) => status < 300 || status === 425);
  const status = statusOf(response) ?? (found.length > 0 ? 200 : (propstats[0]?.status ?? 200));
  const properties = new Map(
    found
      .flatMap(({ element }) => childrenNamed(element, 'prop').flatMap(({ children }) => children))
      .map(({ name, text, children }) => [name, children.map((child) => child.name).join(' ') || text.trim()]),
  );
  const hrefs = childrenNamed(response, 'href').map(({ text }) => text.trim());
  return (hrefs.length > 0 ? hrefs : ['']).map((href) => ({ href, status, properties }));
}

/** Decodes the body, less any white space before the XML declaration, which PHP servers sometimes print. */
async function* decodeXml(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, contentType: string) {
  let head = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (const chunk of chunks) {
    if (decoder) {
      yield decoder.decode(chunk, { stream: true });
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (head.length < SNIFF_BYTES) continue;
    decoder = decoderFor(head, contentType);
    yield decoder.decode(head, { stream: true }).trimStart();
  }
  if (!decoder) yield decoderFor(head, contentType).decode(head).trimStart();
}

/** In the order of RFC 7303: the first bytes, then `charset`, then the XML declaration. */
function decoderFor(head: Buffer, contentType: string) {
  const start = head.toString('latin1', 0, SNIFF_BYTES);
  if (/^(?:\xff\xfe|[^\0]\0)/.test(start)) return new TextDecoder('utf-16le');
  if (/^(?:\xfe\xff|\0[^\0])/.test(start)) return new TextDecoder('utf-16be');
  const label =
    /;\s*charset="?([\w-]+)/i.exec(contentType)?.[1] ?? /^\s*<\?xml[^>]*\sencoding=["']([\w-]+)/.exec(start)?.[1];
  // The first bytes have shown that it is not UTF-16, whatever a label says.
  if (!label || start.startsWith('\xef\xbb\xbf') || /^utf-?(?:8|16)/i.test(label)) return new TextDecoder();
  try {
    return new TextDecoder(label);
  } catch {
    throw malformed('is in an unknown character encoding');
  }
}
