import type { IncomingHttpHeaders } from 'node:http';
import type { Answer } from '../net/index.js';
import { normalizePath, Problem } from '../ocm/index.js';
import { type Mount, requireNoFragment, splitTarget, toPeer, toUpstream } from './paths.js';

const HOP_BY_HOP = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|http2-settings)$/;
/** Cookies, and whatever could make the Protocol Server see another caller, method or path than we did. */
const NOT_PASSED_IN =
  /^(host|expect|cookie2?|forwarded|x-forwarded-.*|x-real-ip|x-(http-)?method(-override)?|x-(original|rewrite)-ur[il])$/;
/** Whatever speaks for the whole origin, which is ours, or that a proxy before us would act on. */
const NOT_PASSED_OUT =
  /^(set-cookie2?|clear-site-data|strict-transport-security|alt-svc|refresh|link|nel|report-to|reporting-endpoints|service-worker-allowed|access-control-.*|x-accel-.*|x-sendfile|x-request-id|server|x-powered-by)$/;

/** Relayed content is a stranger's, and must not run as a page on our origin. */
export const CONTAINMENT = {
  'content-security-policy': "sandbox; default-src 'none'",
  'x-content-type-options': 'nosniff',
  // Under the bare prefix, one URL stands for every share.
  'cache-control': 'private, no-cache',
  vary: 'Authorization, Accept-Encoding',
};

function endToEnd(headers: Answer['headers'], unwanted: RegExp): Record<string, string> {
  const named = String(headers.connection ?? '')
    .toLowerCase()
    .split(/\s*,\s*/);
  const kept = Object.entries(headers).filter(
    ([name]) => !HOP_BY_HOP.test(name) && !unwanted.test(name) && !named.includes(name),
  );
  return Object.fromEntries(kept.map(([name, value = '']) => [name, [value].flat().join(', ')]));
}

/** `ownHosts` are the names under which the client may know us. */
export function requestHeaders(
  given: IncomingHttpHeaders,
  mount: Mount,
  ownHosts: readonly unknown[],
): Record<string, string> {
  const headers = endToEnd(given, NOT_PASSED_IN);
  const upstreamUrl = (reference: string) => {
    const { host, path } = splitTarget(reference);
    const ours = host === undefined || ownHosts.includes(host) || ownHosts.includes(host.replace(/:(443|80)$/, ''));
    const mapped = ours ? toUpstream(mount, normalizePath(path)) : undefined;
    return mapped === undefined ? undefined : mount.upstream.origin + mapped;
  };
  if (headers.destination !== undefined) {
    requireNoFragment(headers.destination);
    const destination = upstreamUrl(headers.destination);
    if (!destination) throw new Problem('forbidden', 'the Destination must be within the same share');
    headers.destination = destination;
  }
  // Lock tokens are in angle brackets too, but are no paths, and so stay as they are.
  if (headers.if) headers.if = headers.if.replace(/<([^<>]*)>/g, (_, url: string) => `<${upstreamUrl(url) ?? url}>`);
  return headers;
}

export function responseHeaders(given: Answer['headers'], mount: Mount, ownOrigin: string): Record<string, string> {
  const headers = endToEnd(given, NOT_PASSED_OUT);
  for (const name of ['location', 'content-location']) {
    const reference = headers[name];
    const inside =
      reference && [undefined, mount.upstream.host].includes(splitTarget(reference).host) && toPeer(mount, reference);
    if (inside) headers[name] = ownOrigin + inside;
  }
  return { ...headers, ...CONTAINMENT };
}
