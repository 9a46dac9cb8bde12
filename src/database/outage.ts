import pg from 'pg';
import { errorCode, errorMessage, Problem, toProblem } from '../ocm/index.js';

export const READ_ONLY = '25006';
export const DISK_FULL = '53100';

const WRITE_REFUSALS = new Map<string | undefined, string>([
  [READ_ONLY, 'the database is read-only'],
  [DISK_FULL, "the database's disk is full"],
]);

/** The problem to report if an error is the database's, and nothing if a query was wrong. */
export function outageOf(error: unknown): Problem | undefined {
  const state = WRITE_REFUSALS.get(errorCode(error)) ?? (isUnreachable(error) ? 'the database is away' : undefined);
  return state === undefined ? undefined : new Problem('unavailable', `${state}; try again shortly`, { cause: error });
}

function isUnreachable(error: unknown): boolean {
  // The server refused or ended the connection, for whatever reason.
  if (error instanceof pg.DatabaseError && error.severity === 'FATAL') return true;
  // SQLSTATE classes 08 (connection), 53 (resources) and 57 (shutdown, timeout); the driver's own errors have no code.
  return (
    /^(08...|53...|57...|ECONN\w+|ENOENT|EPIPE|ETIMEDOUT|ENOTFOUND|EAI_AGAIN|E\w+UNREACH)$/.test(
      errorCode(error) ?? '',
    ) ||
    /^(Connection terminated|timeout exceeded when trying to connect|Client has encountered)/.test(errorMessage(error))
  );
}

/** As `toProblem`, but an outage of the database is named, and is no fault of ours. */
export function toProblemOrOutage(error: unknown): Problem {
  return error instanceof Problem ? error : (outageOf(error) ?? toProblem(error));
}
