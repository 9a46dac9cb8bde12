import type { ServerResponse } from 'node:http';
import { catchErrors, ResourceNotModifiedError } from 'nephele';
import type { Logger } from 'pino';
import { errorCode, Problem } from '../../ocm/index.js';
import { Refusal } from '../../protocol-server/index.js';
import { isAbsence } from '../files/confine.js';
import { isDenial } from '../files/read.js';

/** The system's own messages name paths on this machine, so they never go out. */
const SYSTEM_ERRORS = new Map<string | undefined, [number, string]>([
  ['EEXIST', [405, 'that name is taken']],
  ['ENOTEMPTY', [409, 'the folder changed meanwhile']],
  ['EISDIR', [409, 'a folder is in the way']],
  ['EBUSY', [409, 'it is in use']],
  ['ENAMETOOLONG', [400, 'a name or the path is too long for the storage']],
  ['EILSEQ', [400, 'the storage does not allow that name']],
  ['EFBIG', [413, 'the file is too large for the storage']],
  ['ENOSPC', [507, 'the storage is full']],
  ['EDQUOT', [507, 'the quota is used up']],
]);

async function toRefusal(error: unknown): Promise<Refusal> {
  if (error instanceof Refusal) return error;
  if (error instanceof Problem) return new Refusal(error.status, error.message);
  if (isAbsence(error)) return new Refusal(404, 'there is no such file or folder');
  if (isDenial(error)) return new Refusal(403, 'the storage does not allow that');
  const known = SYSTEM_ERRORS.get(errorCode(error));
  if (known) return new Refusal(...known);
  let refusal = new Refusal(500, "internal error; the gateway's log has the cause");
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
  response.end(body);
  // A client may not read our answer before it has sent all of its body.
  response.req.resume();
}
