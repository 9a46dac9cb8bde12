import { join } from 'node:path';
import { Problem } from '../../ocm/index.js';
import { membersOf } from '../files/read.js';
import type { DeadProperties } from '../state/properties.js';
import { send } from './get.js';
import type { Exchange } from './method.js';
import { LIVE_PROPERTIES, nameOfStored, QUOTA, storedName } from './properties.js';
import { type Entry, requestedEntry, type Visit, validatorReader } from './visit.js';
import { childNames, childrenOf, RAW, writeDocument, writeElement, XML_DECLARATION, XML_TYPE } from './xml.js';

const MAX_NAMES = 256;
const FLUSH_LENGTH = 64 * 1024;
/** RFC 4331 keeps the quota out of `allprop`. */
const ALL_LIVE = [...LIVE_PROPERTIES.keys()].filter((name) => name !== QUOTA);

interface Question {
  readonly all: boolean;
  readonly namesOnly: boolean;
  readonly named: readonly string[];
}

/** Streams its answer. Nephele's builds the whole of it in memory, which a large folder does not allow. */
export async function propfind(exchange: Exchange): Promise<void> {
  const { visit, request, response, rules } = exchange;
  const top = await requestedEntry(visit);
  // Seafile sends no Depth, and means a listing.
  const depth = request.get('depth')?.toLowerCase() ?? '1';
  if (!['0', '1', 'infinity'].includes(depth)) throw new Problem('invalid_request', 'Depth must be 0 or 1');
  const question = await readQuestion(exchange);
  await rules.checkConditionalHeaders(request, response);
  if (depth === 'infinity' && top.stats.isDirectory()) {
    response.writeHead(403, { 'content-type': XML_TYPE }).end(writeDocument('error', { 'propfind-finite-depth': {} }));
    return;
  }

  const describe = describer(visit, question, top);
  let text = `${XML_DECLARATION}<d:multistatus xmlns:d="DAV:">${await describe(top, await visit.properties.read(top.path))}`;
  response.status(207).setHeader('content-type', XML_TYPE);
  if (depth === '1' && top.stats.isDirectory()) {
    const deadOf = await visit.properties.readerBelow(top.path);
    for await (const members of membersOf(top.path)) {
      for (const { name, stats } of members) {
        const path = join(top.path, name);
        text += await describe({ names: [...top.names, name], path, stats }, await deadOf(path));
        if (text.length < FLUSH_LENGTH) continue;
        await send(response, text);
        text = '';
      }
    }
  }
  response.end(`${text}</d:multistatus>\n`);
}

async function readQuestion({ request, response, rules }: Exchange): Promise<Question> {
  const body = await rules.getBodyXML(request, response);
  if (body === null) return { all: true, namesOnly: false, named: [] };
  const [root] = childrenOf((await rules.parseXml(body)).output, 'propfind');
  if (!root || !(root.prop || root.allprop || root.propname)) {
    throw new Problem('invalid_request', 'the body must be a propfind with prop, allprop or propname');
  }
  const named = [...childrenOf(root, 'prop'), ...childrenOf(root, 'include')].flatMap(childNames);
  if (named.length > MAX_NAMES) throw new Problem('too_large', `ask for ${MAX_NAMES} properties at most`);
  return { all: !root.prop, namesOnly: Boolean(root.propname), named };
}

function describer(visit: Visit, { all, namesOnly, named }: Question, top: Entry) {
  const validatorsOf = validatorReader(visit, top.path);
  const propstat = (xml: string, status: string) => ({ prop: { [RAW]: xml }, status: `HTTP/1.1 ${status}` });

  return async (entry: Entry, dead: DeadProperties): Promise<string> => {
    let [found, missing] = ['', ''];
    for (const name of all ? new Set([...ALL_LIVE, ...[...dead.keys()].map(nameOfStored), ...named]) : named) {
      const live = await LIVE_PROPERTIES.get(name)?.(entry, visit, validatorsOf);
      const xml = live === undefined ? dead.get(storedName(name)) : writeElement(name, live);
      if (xml !== undefined) found += namesOnly ? writeElement(name, {}) : xml;
      else if (named.includes(name)) missing += writeElement(name, {});
    }
    return writeElement('response', {
      href: visit.mount.hrefOf(entry.names, entry.stats.isDirectory()),
      // What was found comes first: Seafile reads no further.
      propstat: [
        ...(found || !missing ? [propstat(found, '200 OK')] : []),
        ...(missing ? [propstat(missing, '404 Not Found')] : []),
      ],
    });
  };
}
