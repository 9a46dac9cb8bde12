import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Problem } from '../../ocm/index.js';
import { openReceived } from '../../received/index.js';
import { INERT_POLICY, PAGE_HEADERS } from '../headers.js';
import { href, plain } from '../look/words.js';
import type { UserVisit } from '../visit.js';
import { namesAsked, unanswered } from './folder.js';
import { needsStepUp, ownReceived } from './own.js';

/** What lets a browser resume. The sender's other headers, its type above all, never reach our origin. */
const ASKED = ['range', 'if-range'];
const PASSED = ['content-length', 'content-range', 'content-encoding', 'accept-ranges', 'etag', 'last-modified'];

function pick(headers: Readonly<Record<string, unknown>>, names: readonly string[]): Record<string, string> {
  return Object.fromEntries(
    names.flatMap((name) => (typeof headers[name] === 'string' ? [[name, headers[name]]] : [])),
  );
}

/** RFC 6266: the name in UTF-8, and in ASCII for clients that know no better. */
function attachment(given: string): string {
  const name =
    plain(given)
      .replace(/[/\\\ufffd]/g, '_')
      .trim() || 'download';
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${name.replace(/[^\w .-]/g, '_')}"; filename*=UTF-8''${encoded}`;
}

/** Streams a file from the sender's server to the browser, which can only save it. */
export async function download(visit: UserVisit): Promise<Response> {
  const { c, deps, login } = visit;
  const { incoming, outgoing } = c.env;
  const share = await ownReceived(visit);
  const names = namesAsked(visit);
  if (needsStepUp(visit, share)) return c.redirect(href(`/received/${share.id}`, { path: names.join('/') }), 303);

  const gone = new AbortController();
  outgoing.once('close', () => gone.abort());
  const method = incoming.method === 'HEAD' ? 'HEAD' : 'GET';
  const request = { method, names, headers: pick(incoming.headers, ASKED), signal: gone.signal };
  const { status, body, ...answer } = await openReceived(deps, share.id, login, request);
  body.on('error', () => {});
  if (![200, 206, 416].includes(status)) {
    body.destroy();
    throw unanswered(status);
  }
  const headers = {
    ...pick(answer.headers, PASSED),
    ...PAGE_HEADERS,
    'Content-Security-Policy': INERT_POLICY,
    'Content-Type': 'application/octet-stream',
    'Content-Disposition': attachment(names.at(-1) ?? share.name),
    // Or nginx would take up to a gigabyte of it into its temporary folder, which may be memory.
    'X-Accel-Buffering': 'no',
  };
  if (method === 'HEAD') {
    body.resume();
    return new Response(null, { status, headers });
  }
  outgoing.setTimeout(deps.http.idleMs, () => outgoing.destroy());
  outgoing.writeHead(status, headers);
  // A failure cuts the connection, so that the browser does not take part of a file for the whole.
  await pipeline(body, outgoing).catch((cause: unknown) => {
    c.set('problem', new Problem('unreachable', 'the download was cut off', { cause }));
  });
  return RESPONSE_ALREADY_SENT;
}
