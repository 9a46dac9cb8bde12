// XML in the shape that nephele works on: children in arrays by name, attributes in `$`, text in `_`. A name is
// `local` in the DAV: namespace, and `namespace%%local` in any other.
import { Problem } from '../../ocm/index.js';

const MAX_DEPTH = 32;
/** A namespace or language is written once and copied to every element that has it, so both factors have a limit. */
const MAX_NAME_LENGTH = 256;
const MAX_MARKUP = 4096;
const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';
const NOT_XML = /[^\t\n\r\u{20}-\u{d7ff}\u{e000}-\u{fffd}\u{10000}-\u{10ffff}]/u;

export const XML_TYPE = 'application/xml; charset=utf-8';
export const XML_DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';
/** The member of an element that holds finished XML. No element can have this name. */
export const RAW = '$xml';

export type Element = Record<string, unknown>;

export const isElement = (value: unknown): value is Element => typeof value === 'object' && value !== null;
const isXmlText = (text: string): boolean => !NOT_XML.test(text);
const malformed = (reason: string) => new Problem('invalid_request', `the XML ${reason}`);

export function childrenOf(element: unknown, name: string): Element[] {
  return isElement(element) ? [element[name]].flat().filter(isElement) : [];
}

export function childNames(element: Element): string[] {
  return Object.keys(element).filter((name) => Array.isArray(element[name]));
}

export function splitName(name: string): [namespace: string, local: string] {
  const at = name.lastIndexOf('%%');
  return at < 0 ? ['DAV:', name] : [name.slice(0, at), name.slice(at + 2)];
}

function escapeXml(text: string): string {
  return text.replace(/[&<>"\r]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function checked(value: unknown): string {
  if (typeof value !== 'string' || !isXmlText(value)) throw malformed('holds a character that XML does not allow');
  return value;
}

function checkedName(value: unknown): string {
  if (typeof value === 'string' && value.length > MAX_NAME_LENGTH) {
    throw new Problem('too_large', `a name, namespace or language can have ${MAX_NAME_LENGTH} characters at most`);
  }
  return checked(value);
}

/** Comes before parsing, whose time grows with the square of these. */
export function requireLittleMarkup(xml: string): void {
  if (xml.split(/<|=\s*["']/, MAX_MARKUP + 2).length > MAX_MARKUP + 1) {
    throw new Problem('too_large', `the XML can have ${MAX_MARKUP} tags and attributes at most`);
  }
}

/**
 * Declares DAV: for the prefixes `D` and `d`, and as the default, where the root element uses one of them that the
 * document never declares. oCIS and OpenCloud send LOCK so.
 */
export function bindDavPrefixes(xml: string): string {
  const [start, prefix = ''] =
    /^(?:<\?xml[^>]*>\s*)?<(?:([Dd]):)?(?:lockinfo|propfind|propertyupdate)(?=[\s/>])/.exec(xml) ?? [];
  const isDeclared = (name: string) => new RegExp(`\\sxmlns${name && `:${name}`}\\s*=`).test(xml);
  if (!start || isDeclared(prefix)) return xml;
  const undeclared = (prefix ? ['D', 'd'] : ['']).filter((name) => !isDeclared(name));
  return `${start}${undeclared.map((name) => ` xmlns${name && `:${name}`}="DAV:"`).join('')}${xml.slice(start.length)}`;
}

/** From what xml2js gives with `xmlns: true`. Nephele's own step confuses siblings that differ only in namespace. */
export function readDocument(parsed: unknown): Element {
  const [root] = isElement(parsed) ? Object.values(parsed).filter(isElement) : [];
  if (!root) throw malformed('has no element');
  return { [nameOf(root)]: readElement(root, 1, undefined, false) };
}

function nameOf({ $ns }: Element): string {
  if (!isElement($ns)) throw malformed('is malformed');
  return $ns.uri === 'DAV:' ? checkedName($ns.local) : `${checkedName($ns.uri)}%%${checkedName($ns.local)}`;
}

/** Elements whose children all belong to the protocol, so that one in no namespace can only mean DAV:. */
const STRUCTURAL = ['propfind', 'lockinfo', 'lockscope', 'locktype', 'locktoken'];

function readElement(source: Element, depth: number, inherited: string | undefined, isProperty: boolean): Element {
  if (depth > MAX_DEPTH) throw malformed(`is nested deeper than ${MAX_DEPTH} levels`);
  const attributes: Record<string, string> = {};
  for (const { uri, local, prefix, value } of Object.values(source.$ ?? {}).filter(isElement)) {
    if (prefix === 'xmlns' && local !== '' && value === '') throw malformed('binds a prefix to no namespace');
    if (prefix === 'xmlns') continue;
    const namespace = uri === XML_NAMESPACE ? 'xml:' : uri ? `${checkedName(uri)}%%` : '';
    attributes[namespace + checked(local)] = checked(value);
  }
  // A property keeps the language that was in force around it.
  const language = attributes['xml:lang'] ?? inherited;
  if (isProperty && language !== undefined) attributes['xml:lang'] = checkedName(language);

  const isStructural = depth <= 2 && STRUCTURAL.includes(nameOf(source).replace(/^%%/, ''));
  const children = new Map<string, Element[]>();
  for (const child of childNames(source).flatMap((name) => childrenOf(source, name))) {
    // oCIS and OpenCloud leave `allprop` in no namespace.
    const name = isStructural ? nameOf(child).replace(/^%%/, '') : nameOf(child);
    const siblings = children.get(name) ?? [];
    children.set(name, siblings);
    siblings.push(readElement(child, depth + 1, language, nameOf(source) === 'prop'));
  }
  return {
    ...Object.fromEntries(children),
    ...(Object.keys(attributes).length > 0 && { $: attributes }),
    ...(source._ !== undefined && !children.has('_') && { _: checked(source._) }),
  };
}

/** The prefix `d` is taken to be bound to DAV:, and no default namespace to be in force. */
export function writeElement(name: string, value: unknown): string {
  if (Array.isArray(value)) return value.map((one) => writeElement(name, one)).join('');
  const element = isElement(value) ? value : { _: value };
  const [namespace, local] = splitName(name);
  const prefix = namespace === 'DAV:' ? 'd:' : namespace && 'x:';
  const start = prefix + local + (prefix === 'x:' ? ` xmlns:x="${escapeXml(namespace)}"` : '');
  const attributes = Object.entries(element.$ ?? {}).map(writeAttribute);
  const content = Object.entries(element).map(([key, member]) => {
    if (key === '$' || member === undefined) return '';
    if (key === RAW) return String(member);
    return key === '_' && !Array.isArray(member) ? escapeXml(String(member)) : writeElement(key, member);
  });
  const inner = content.join('');
  return `<${start}${attributes.join('')}${inner ? `>${inner}</${prefix}${local}>` : '/>'}`;
}

function writeAttribute([name, value]: [string, unknown], index: number): string {
  const text = `"${escapeXml(String(value))}"`;
  if (!name.includes('%%')) return ` ${name}=${text}`;
  const [namespace, local] = splitName(name);
  return ` xmlns:a${index}="${escapeXml(namespace)}" a${index}:${local}=${text}`;
}

export function writeDocument(name: string, content: Element): string {
  return XML_DECLARATION + writeElement(name, { ...content, $: { 'xmlns:d': 'DAV:' } });
}
