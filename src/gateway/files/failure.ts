import { errorCode, Problem } from '../../ocm/index.js';
import { Refusal } from '../../protocol-server/index.js';
import { isAbsence } from './confine.js';
import { isDenial } from './read.js';

/** The system's own messages name paths on this machine, so they never go out. */
const SYSTEM_ERRORS = new Map<string | undefined, [number, string]>([
  ['EEXIST', [405, 'that name is taken']],
  ['ENOTEMPTY', [409, 'the folder is not empty']],
  ['EISDIR', [409, 'a folder is in the way']],
  ['EBUSY', [409, 'it is in use']],
  ['ENAMETOOLONG', [400, 'a name or the path is too long for the storage']],
  ['EILSEQ', [400, 'the storage does not allow that name']],
  ['EFBIG', [413, 'the file is too large for the storage']],
  ['ENOSPC', [507, 'the storage is full']],
  ['EDQUOT', [507, 'the quota is used up']],
]);

export const INTERNAL_ERROR = "internal error; the gateway's log has the cause";

/** What a recipient is told of an error; nothing if it is not one that we expect. */
export function refusalFor(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  if (error instanceof Problem) return new Refusal(error.status, error.message);
  if (isAbsence(error)) return new Refusal(404, 'there is no such file or folder');
  if (isDenial(error)) return new Refusal(403, 'the storage does not allow that');
  const known = SYSTEM_ERRORS.get(errorCode(error));
  return known && new Refusal(...known);
}
