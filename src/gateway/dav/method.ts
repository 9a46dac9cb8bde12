import type { Request } from 'express';
import {
  type AuthResponse,
  defaults,
  type Lock,
  type Method,
  PreconditionFailedError,
  ResourceTreeNotCompleteError,
} from 'nephele';
import { readRequestBody } from '../../net/index.js';
import { decodeText, Problem } from '../../ocm/index.js';
import { proposedToken } from './client-tokens.js';
import { splitPath } from './mount.js';
import { describeLocks } from './properties.js';
import type { Visit } from './visit.js';
import {
  bindDavPrefixes,
  childrenOf,
  type Element,
  isElement,
  readDocument,
  requireLittleMarkup,
  writeDocument,
  XML_TYPE,
} from './xml.js';

const OPTIONS = { ...defaults, maxLockTimeout: 3_600_000 };
const CONDITIONS = ['if', 'if-match', 'if-none-match', 'if-modified-since', 'if-unmodified-since'];

/** A request, with all that a method of our own needs to answer it. */
export interface Exchange {
  readonly visit: Visit;
  readonly request: Request;
  readonly response: AuthResponse;
  /** Nephele's rules on locks and conditions. */
  readonly rules: Method;
}

/** One of nephele's methods for one request, with bounded input and with hrefs as the client knows them. */
export function fitted(Base: typeof Method, visit: Visit): Method {
  let body: Promise<Buffer> | undefined;
  class Fitted extends Base {
    // Nothing is compressed, so no Accept-Encoding is a reason to refuse.
    override getRequestedEncoding() {
      return 'identity' as const;
    }

    // Nephele would work out the ETag even if nothing is compared with it, and that of a folder takes a walk.
    override async checkConditionalHeaders(request: Request, response: AuthResponse) {
      if (CONDITIONS.some((name) => name in request.headers)) await super.checkConditionalHeaders(request, response);
    }

    // Whatever its Content-Type: curl and others send XML as a form.
    override async getBodyXML(request: Request) {
      body ??= readRequestBody(request.iterator({ destroyOnReturn: false }), request.get('content-length'));
      return bindDavPrefixes(decodeText(await body).trim()) || null;
    }

    override async parseXml(xml: string) {
      requireLittleMarkup(xml);
      const parsed: unknown = await this.xmlParser.parseStringPromise(xml).catch(() => {
        throw new Problem('invalid_request', 'the body is not well-formed XML');
      });
      const output = mendRequest(readDocument(parsed));
      if (isElement(output.lockinfo)) visit.lockRequest.clientToken = proposedToken(output.lockinfo);
      return { output, prefixes: {} };
    }

    override async formatLocks(locks: Lock[]) {
      const tokens = new Set(locks.map(({ token }) => token));
      return describeLocks(
        visit,
        visit.locks.where(({ token }) => tokens.has(token)),
      );
    }

    override async renderXml(document: Element) {
      const [name = '', root] = Object.entries(document)[0] ?? [];
      for (const response of childrenOf(root, 'response')) mendResponse(visit, response, Base.name);
      return writeDocument(name, isElement(root) ? root : {});
    }

    override async sendBodyContent(response: AuthResponse, content: string) {
      response.setHeader('content-type', XML_TYPE).end(content);
    }
  }
  return new Fitted(OPTIONS);
}

function mendRequest(document: Element): Element {
  const { lockinfo, propertyupdate } = document;
  // RFC 4918 lets a lock go without an owner, and nephele does not.
  if (isElement(lockinfo) && Object.keys(childrenOf(lockinfo, 'owner')[0] ?? {}).length === 0) {
    lockinfo.owner = [{ _: '' }];
  }
  if (isElement(propertyupdate) && !propertyupdate.set && !propertyupdate.remove) {
    throw new Problem('invalid_request', 'propertyupdate holds neither set nor remove');
  }
  return document;
}

function mendResponse({ mount }: Visit, response: Element, method: string): void {
  // Nephele wraps this refusal in a 207, which clients take for success.
  if (childrenOf(response, 'error').some((error) => 'lock-token-matches-request-uri' in error)) {
    const Refusal = method === 'UNLOCK' ? ResourceTreeNotCompleteError : PreconditionFailedError;
    throw new Refusal('that token is not of a lock on this resource');
  }
  const { pathname } = new URL(String(childrenOf(response, 'href')[0]?._));
  response.href = mount.hrefOf(splitPath(pathname), pathname.endsWith('/'));
}
