import { Transform } from 'node:stream';

const HREF = /(<(?:[\w.-]+:)?href(?:\s[^<>]*)?>\s*(?:<!\[CDATA\[)?)([^<\s]+)/g;
const LONGEST_HREF = 64 * 1024;

/**
 * Maps the `href` elements of an XML stream, and leaves every other byte alone. It holds back only the last tag of a
 * chunk and its text, so a listing of any size passes in bounded memory.
 */
export function rewriteHrefs(map: (href: string) => string | undefined): Transform {
  let held = '';
  // Latin-1 keeps each byte as it is, also where a chunk ends within a character.
  const rewrite = (xml: string) =>
    Buffer.from(
      xml.replace(HREF, (_, tag: string, href: string) => tag + (map(href) ?? href)),
      'latin1',
    );
  return new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const xml = held + chunk.toString('latin1');
      const cut = lastTag(xml);
      const end = cut < 0 || xml.length - cut > LONGEST_HREF ? xml.length : cut;
      held = xml.slice(end);
      done(null, rewrite(xml.slice(0, end)));
    },
    flush: (done) => done(null, rewrite(held)),
  });
}

/** What is, or may yet become, a CDATA section belongs to the tag before it. */
function lastTag(xml: string): number {
  let last = xml.lastIndexOf('<');
  while (last > 0 && (xml[last + 1] ?? '!') === '!') last = xml.lastIndexOf('<', last - 1);
  return last;
}
