import type { ServerResponse } from 'node:http';
import { catchErrors, ResourceNotModifiedError } from 'nephele';
import type { Logger } from 'pino';
import { shareChallenge } from '../../ocm/index.js';
import { Refusal } from '../../protocol-server/index.js';
import { INTERNAL_ERROR, refusalFor } from '../files/failure.js';

async function toRefusal(error: unknown): Promise<Refusal> {
  const known = refusalFor(error);
  if (known) return known;
  let refusal = new Refusal(500, INTERNAL_ERROR);
  // Nephele tells the status of its errors in no other way.
  await catchErrors(
    () => Promise.reject(error),
    async (status, message) => {
      if (status !== 500) refusal = new Refusal(status, message);
    },
  )();
  return refusal;
}

/** The one place where an error becomes an answer. */
export async function answerFailure(response: ServerResponse, error: unknown, log: Logger): Promise<void> {
  if (response.destroyed || response.req.socket.destroyed) return;
  const refusal = await toRefusal(error);
  if (refusal.status === 500) log.error({ err: error }, 'a WebDAV request failed');
  else if (refusal.status > 502 && refusal !== error) log.warn({ err: error }, 'the storage failed');
  // Cut off, so that a part is not taken for the whole.
  if (response.headersSent) return void response.destroy();
  if (error instanceof ResourceNotModifiedError) return void response.writeHead(304, { etag: `"${error.etag}"` }).end();
  const answer = refusal.toResponse();
  const body = await answer.text();
  response.statusCode = answer.status;
  for (const [name, value] of answer.headers) response.setHeader(name, value);
  if (answer.status === 401) response.setHeader('www-authenticate', shareChallenge(response.req.headers.authorization));
  response.end(body);
  // A client may not read our answer before it has sent all of its body.
  response.req.resume();
}
