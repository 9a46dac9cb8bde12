// PUT and MKCOL. Nephele's check locks and conditions before they read the body, and not again when they write.
import type { Stats } from 'node:fs';
import { MediaTypeNotSupportedError, PreconditionFailedError } from 'nephele';
import { Problem } from '../../ocm/index.js';
import { makeFolder } from '../files/change.js';
import { isSameVersion } from '../files/read.js';
import { fileTag } from '../files/tags.js';
import { assertMayWrite } from '../shared.js';
import { creating, saveFile } from '../state/bookkeeping.js';
import type { Exchange } from './method.js';
import { assertConditions, assertUnlocked } from './preconditions.js';
import { parseFileTime, storedName } from './properties.js';
import { exclusively, lookAt, requireParent } from './visit.js';
import { writeElement } from './xml.js';

export async function put(exchange: Exchange): Promise<void> {
  const { visit, request, response } = exchange;
  if (request.get('content-range')) throw new Problem('invalid_request', 'a file can only be written whole');
  const { names, path, stats: before } = await lookAt(visit, visit.mount.names);
  const check = async (current: Stats | undefined) => {
    if (current?.isDirectory()) throw new Problem('method_not_allowed', 'a folder cannot be replaced by a file');
    assertMayWrite(visit.shared, current);
    if (!current && path !== visit.shared.path) await requireParent(visit);
    assertUnlocked(exchange, path, !current);
    await assertConditions(exchange);
    // A date counts whole seconds, and so can miss a change.
    if (request.get('if-unmodified-since') && !isSameVersion(before, current)) {
      throw new PreconditionFailedError('the file changed during the upload');
    }
  };
  // This first check only saves a refused client its upload.
  await check(before);
  // ownCloud's extension, which its and Nextcloud's clients and rclone use.
  const modified = parseFileTime(request.get('x-oc-mtime'));
  // If the disk fills up, the request must stay open for the answer.
  const content = request.iterator({ destroyOnReturn: false });
  const { replaced, stats } = await saveFile(visit, { path, content, modified }, check);
  await storeLanguage(exchange, path);

  response.setHeader('etag', `"${fileTag(stats)}"`);
  if (modified) response.setHeader('x-oc-mtime', 'accepted');
  if (!replaced) response.setHeader('location', visit.mount.hrefOf(names, false));
  response.status(replaced ? 204 : 201).end();
}

/** The file is already saved, so a failure here does not fail the request. */
async function storeLanguage({ visit, request }: Exchange, path: string): Promise<void> {
  const [name, language] = ['getcontentlanguage', request.get('content-language')];
  if (!language) return;
  await visit.properties
    .update(path, (properties) => properties.set(storedName(name), writeElement(name, language)))
    .catch(() => undefined);
}

export async function mkcol(exchange: Exchange): Promise<void> {
  const { visit, request, response, rules } = exchange;
  if (Number(request.get('content-length')) > 0 || (await rules.getBodyXML(request, response))) {
    throw new MediaTypeNotSupportedError('MKCOL takes no body');
  }
  const { names } = visit.mount;
  await exclusively(visit, [names], async () => {
    const { path, stats } = await lookAt(visit, names);
    if (stats) throw new Problem('method_not_allowed', 'that name is taken');
    await requireParent(visit);
    assertUnlocked(exchange, path, true);
    await assertConditions(exchange);
    await creating(visit, path, () => makeFolder(path));
  });
  response.setHeader('location', visit.mount.hrefOf(names, true)).status(201).end();
}
