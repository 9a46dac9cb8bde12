import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import type { Allowance, Limits } from '../net/index.js';
import { credentialOf } from '../ocm/index.js';
import { type ProtocolServer, Refusal } from '../protocol-server/index.js';
import { answerFailure } from './dav/failure.js';
import { mountShare } from './dav/mount.js';
import { createDav, requireAllowed } from './dav/serve.js';
import { findForRecipient, type Storage } from './shared.js';
import type { Bookkeeping } from './state/bookkeeping.js';
import type { Transfers } from './transfers.js';

/** A shared file must not run as a page on this origin. */
const HEADERS = {
  'cache-control': 'private, no-cache',
  'content-security-policy': "sandbox; default-src 'none'",
  'x-content-type-options': 'nosniff',
};
/** While these work on a large tree, the silence on the connection is ours. */
const SLOW_METHODS = ['COPY', 'MOVE', 'DELETE'];

export interface AccessDeps {
  readonly ocm: ProtocolServer;
  readonly storage: Storage;
  readonly books: Bookkeeping;
  readonly transfers: Transfers;
  readonly limits: Limits;
  readonly log: Logger;
}

/** Answers all below `/dav`. The credential alone picks the share. Never rejects. */
export function createAccess({ ocm, storage, books, transfers, limits, log }: AccessDeps) {
  const dav = createDav();

  /** A source that keeps failing gets 429 and causes no introspection. What verifies without one is still served. */
  const authenticate = (request: IncomingMessage, response: ServerResponse) => {
    const { authorization } = request.headers;
    const take = (allowance: Allowance, cost: number) => {
      const tooMany = limits.take(allowance, request, cost);
      if (!tooMany) return;
      response.setHeader('retry-after', Math.ceil(tooMany.facts.retryAfterSeconds ?? 1));
      throw new Refusal(tooMany.status, tooMany.message);
    };
    const beforeIntrospection = () => take('failures', 0);
    return ocm.verify(credentialOf(authorization), 'webdav', { beforeIntrospection }).catch((error: unknown) => {
      // WebDAV clients ask without a credential first, to learn which kind to send.
      if (error instanceof Refusal && error.status === 401) take(authorization ? 'failures' : 'anonymous', 1);
      throw error;
    });
  };

  const serve = async (request: IncomingMessage, response: ServerResponse) => {
    const { headers, method = '' } = request;
    const grant = await authenticate(request, response);
    const { share, entry } = grant;
    transfers.add(request, share);
    response.once('close', () => {
      log.debug({ method, providerId: share.providerId, status: response.statusCode }, 'request');
    });
    requireAllowed(request, response, entry.permissions);
    const shared = await findForRecipient(storage, grant, log);
    const mount = mountShare(request, [ocm.pairing.domain, headers.host ?? ''], grant, shared);
    if (SLOW_METHODS.includes(method)) request.setTimeout(0);
    await dav({ ...books, shared, mount, lockRequest: {} }, request, response);
  };

  return async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    await serve(request, response).catch((error: unknown) => answerFailure(response, error, log));
    transfers.delete(request);
  };
}
