// The WebDAV that a stand-in serves for its own shares, and what its client needs to read ours.
import { SaxesParser } from 'saxes';
import { call, need, succeed } from './server.js';

/** The secret in an `Authorization` header of this scheme. */
export function presented({ headers: { authorization = '' } }, scheme) {
  const [given, value] = authorization.split(' ');
  if (given !== scheme) return undefined;
  return scheme === 'Basic' ? Buffer.from(value, 'base64').toString().split(':')[0] : value;
}

/** Serves `content` at `root`: bytes for a file, or bytes by name for a folder. `more` is further properties. */
export function serveShare({ method, path }, root, content, more = '') {
  need(`${path}/`.startsWith(`${root}/`), 404, 'not a share');
  const name = decodeURIComponent(path.slice(root.length + 1));
  const node = need(name === '' ? content : !Buffer.isBuffer(content) && content[name], 404, 'no such file');
  const isFile = Buffer.isBuffer(node);
  if (method === 'GET' && isFile) return [200, node, { 'content-type': 'application/octet-stream' }];
  need(method === 'PROPFIND', 405, 'not allowed');
  const type = isFile
    ? `<d:resourcetype/><d:getcontentlength>${node.length}</d:getcontentlength>`
    : '<d:resourcetype><d:collection/></d:resourcetype>';
  const xml = `<?xml version="1.0"?>
<d:multistatus xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:x1="http://open-collaboration-services.org/ns">
<d:response><d:href>${path}</d:href>
<d:propstat><d:prop>${type}${more}</d:prop><d:status>HTTP/1.1 200 OK</d:status></d:propstat>
<d:propstat><d:prop><d:getlastmodified/></d:prop><d:status>HTTP/1.1 404 Not Found</d:status></d:propstat>
</d:response></d:multistatus>`;
  return [207, xml, { 'content-type': 'application/xml; charset=utf-8' }];
}

/** Each response's href, name and type, with the properties of its first `propstat` alone. */
function entriesOf(xml) {
  const entries = [];
  const open = [];
  let propstats = 0;
  const parser = new SaxesParser({ xmlns: true });
  parser.on('opentag', ({ local }) => {
    open.push(local);
    if (open.length === 2) {
      entries.push({ href: '', isFolder: false, properties: {} });
      propstats = 0;
    }
    if (local === 'propstat') propstats += 1;
    if (propstats !== 1) return;
    if (open.length === 5) entries.at(-1).properties[local] = '';
    if (local === 'collection') entries.at(-1).isFolder = true;
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', (text) => {
    if (open.length === 3 && open[2] === 'href') entries.at(-1).href += text;
    if (open.length === 5 && propstats === 1) entries.at(-1).properties[open[4]] += text;
  });
  parser.write(xml).close();
  return entries.map((entry) => ({ ...entry, name: decodeURIComponent(entry.href.split('/').findLast(Boolean)) }));
}

/**
 * A mounted share. `authorize` gives the header for each request; `listing` is the headers and body of its PROPFIND,
 * and `needs` the properties that it cannot do without.
 */
export function mount(url, authorize, { listing = { headers: { depth: '1' } }, needs = [], upload = {} } = {}) {
  const root = new URL(url).pathname;
  const send = async (method, name, { headers, body } = {}) => {
    const target = name === '' ? url : `${url.replace(/\/$/, '')}/${encodeURIComponent(name)}`;
    return call(target, { method, body, headers: { ...headers, authorization: await authorize() } });
  };
  return {
    /** The root first, and then what is in it. */
    async list() {
      const answer = await send('PROPFIND', '', listing);
      succeed(answer, 207);
      const entries = entriesOf(answer.text);
      for (const { href, properties } of entries) {
        need(href.startsWith(root), 500, `${href} is not below ${root}`);
        for (const name of ['resourcetype', ...needs]) need(name in properties, 500, `${href} lacks ${name}`);
      }
      return entries;
    },
    async read(name = '') {
      const answer = await send('GET', name);
      succeed(answer, 200);
      return answer.bytes;
    },
    write: async (name, body) => (await send('PUT', name, { headers: upload, body })).status,
  };
}

/** What Nextcloud and ownCloud 10 ask for. */
export const SABRE = {
  needs: ['getetag', 'share-permissions'],
  listing: {
    headers: { depth: '1', 'content-type': 'application/xml' },
    body: `<?xml version="1.0"?>
<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:cs="http://open-collaboration-services.org/ns"><d:prop>
<d:resourcetype/><d:getetag/><d:getlastmodified/><d:getcontentlength/><d:getcontenttype/><d:quota-available-bytes/>
<oc:permissions/><cs:share-permissions/></d:prop></d:propfind>`,
  },
};

/** Its own rights on a share. The letters always allow a reshare; only the number tells the truth. */
export const sabreRights = (writable) =>
  `<oc:permissions>${writable ? 'RGDNVCK' : 'RG'}</oc:permissions><x1:share-permissions>${writable ? 15 : 1}</x1:share-permissions>`;
