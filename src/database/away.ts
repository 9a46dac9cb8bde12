import pg from 'pg';
import { errorCode, errorMessage, Problem, toProblem } from '../ocm/index.js';

/** Whether an error means that the database is away, rather than that a query was wrong. */
export function isDatabaseAway(error: unknown): boolean {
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
  return !(error instanceof Problem) && isDatabaseAway(error)
    ? new Problem('unavailable', 'the database is away; try again shortly', { cause: error })
    : toProblem(error);
}
