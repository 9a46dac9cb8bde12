// The WebDAV that a stand-in serves for its own shares, and what its client needs to read ours.
import { SaxesParser } from 'saxes';
import { callRaw, need, succeed } from './server.js';

/** The secret in an `Authorization` header of this scheme. */
export function presented({ headers: { authorization = '' } }, scheme) {
  const [given, value] = authorization.split(' ');
  if (given !== scheme) return undefined;
  return scheme === 'Basic' ? Buffer.from(value, 'base64').toString().split(':')[0] : value;
}

/**
 * Serves `content` at `root`: bytes for a file, or bytes by name for a folder. `found` and `missing` are further
 * properties. `fileHrefs` gives the hrefs under which a single file is listed at depth 1.
 */
export function serveShare({ method, path, headers }, root, content, { found = '', missing = '', fileHrefs } = {}) {
  need(`${path}/`.startsWith(`${root}/`), 404, 'not a share');
  const name = decodeURIComponent(path.slice(root.length + 1));
  const node = need(name === '' ? content : !Buffer.isBuffer(content) && content[name], 404, 'no such file');
  const isFile = Buffer.isBuffer(node);
  if (method === 'GET' && isFile) return [200, node, { 'content-type': 'application/octet-stream' }];
  need(method === 'PROPFIND', 405, 'not allowed');
  const describe = (href, what) => {
    const type = Buffer.isBuffer(what)
      ? `<d:resourcetype/><d:getcontentlength>${what.length}</d:getcontentlength>`
      : '<d:resourcetype><d:collection/></d:resourcetype>';
    return `<d:response><d:href>${href}</d:href>
<d:propstat><d:prop>${type}${found}</d:prop><d:status>HTTP/1.1 200 OK</d:status></d:propstat>
<d:propstat><d:prop><d:getlastmodified/>${missing}</d:prop><d:status>HTTP/1.1 404 Not Found</d:status></d:propstat>
</d:response>`;
  };
  const isDeep = headers.depth !== '0';
  const own = (isDeep && isFile && name === '' && fileHrefs) || [path];
  const members = isDeep && !isFile ? Object.entries(node) : [];
  const xml = `<?xml version="1.0"?>
<d:multistatus xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:x1="http://open-collaboration-services.org/ns">
${own.map((href) => describe(href, node)).join('')}
${members.map(([member, bytes]) => describe(`${root}/${encodeURIComponent(member)}`, bytes)).join('')}</d:multistatus>`;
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
    if (open.length >= 5 && propstats === 1) entries.at(-1).properties[open[4]] += text;
  });
  parser.write(xml).close();
  return entries.map((entry) => ({ ...entry, name: decodeURIComponent(entry.href.split('/').findLast(Boolean)) }));
}

/**
 * A mounted share. `authorize` gives the header for each request; `listing` is the headers and body of its PROPFIND,
 * and `needs` the properties that it cannot do without. With `dotted`, paths start with "./" as those of gowebdav's
 * callers do. With `asksFirst`, a request other than GET and PUT goes without a credential until Basic is asked for.
 */
export function mount(url, authorize, options = {}) {
  const { listing = { headers: { depth: '1' } }, needs = [], upload = {}, dotted = false, asksFirst = false } = options;
  const { origin, pathname: root } = new URL(url);
  const pathOf = (name, method) => {
    const names = [...(dotted && method !== 'PUT' ? ['.'] : []), ...name.split('/').filter(Boolean)];
    return names.length === 0 ? root : [root.replace(/\/$/, ''), ...names.map(encodeURIComponent)].join('/');
  };
  const send = async (method, name, { headers, body } = {}) => {
    const request = { method, body, path: pathOf(name, method) };
    if (asksFirst && method !== 'GET' && method !== 'PUT') {
      const challenge = await callRaw(origin, { ...request, headers });
      need(/\bBasic realm=/.test(challenge.headers['www-authenticate']), 500, 'no Basic challenge');
    }
    return callRaw(origin, { ...request, headers: { ...headers, authorization: await authorize() } });
  };
  return {
    send,
    /** The folder first, and then what is in it. */
    async list(name = '') {
      const answer = await send('PROPFIND', name, listing);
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
    write: async (name, body, headers) =>
      (await send('PUT', name, { headers: { ...upload, ...headers }, body })).status,
    makeFolder: async (name) => (await send('MKCOL', name)).status,
    remove: async (name) => (await send('DELETE', name)).status,
    rename: async (from, to) =>
      (await send('MOVE', from, { headers: { destination: origin + pathOf(to), overwrite: 'F' } })).status,
  };
}

/** What Nextcloud and ownCloud 10 ask for. */
const SABRE = {
  needs: ['getetag', 'getlastmodified', 'share-permissions'],
  listing: {
    headers: { depth: '1', 'content-type': 'application/xml' },
    body: `<?xml version="1.0"?>
<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:cs="http://open-collaboration-services.org/ns"><d:prop>
<d:resourcetype/><d:getetag/><d:getlastmodified/><d:getcontentlength/><d:getcontenttype/><d:quota-available-bytes/>
<oc:permissions/><cs:share-permissions/></d:prop></d:propfind>`,
  },
};

/** A share as Nextcloud and ownCloud 10 mount it, with their file cache. */
export function sabreMount(url, authorize, options = {}) {
  const dav = mount(url, authorize, { ...SABRE, ...options });
  const cache = new Map();
  let rootTag = '';
  /** A folder is entered again only if its time, in whole seconds, is not the one in the cache. */
  const scan = async (folder) => {
    for (const { name, isFolder, properties } of (await dav.list(folder)).slice(1)) {
      const path = `${folder}${name}`;
      const before = cache.get(path);
      cache.set(path, properties);
      if (isFolder && before?.getlastmodified !== properties.getlastmodified) await scan(`${path}/`);
    }
  };
  return {
    ...dav,
    /** What its user gets: the file, cut to the size in the cache. Only a new ETag of the root causes a scan. */
    async readCached(path) {
      const { getetag } = (await dav.list())[0].properties;
      if (getetag !== rootTag) await scan('');
      rootTag = getetag;
      const { getcontentlength } = need(cache.get(path), 404, `${path} is not in the cache`);
      return (await dav.read(path)).subarray(0, Number(getcontentlength));
    },
    /** An upload from a sync client, which knows when the file was changed. */
    async sync(name, bytes, epochSeconds) {
      const status = await dav.write(name, bytes);
      const body = `<?xml version="1.0"?>
<d:propertyupdate xmlns:d="DAV:"><d:set><d:prop><d:lastmodified>${epochSeconds}</d:lastmodified></d:prop></d:set></d:propertyupdate>`;
      succeed(await dav.send('PROPPATCH', name, { headers: { 'content-type': 'application/xml' }, body }), 207);
      return status;
    },
  };
}

/** Nextcloud's letters always have the R of a reshare, and it gives the number only to its own users. */
export const nextcloudRights = (writable) => ({
  found: `<oc:permissions>${writable ? 'RGDNVCK' : 'RG'}</oc:permissions>`,
  missing: '<x1:share-permissions/>',
});

/** ownCloud's have the R too, and its number tells the truth. */
export const ownCloudRights = (writable) => ({
  found: `<oc:permissions>${writable ? 'RDNVCK' : 'R'}</oc:permissions><x1:share-permissions>${writable ? 15 : 1}</x1:share-permissions>`,
});
