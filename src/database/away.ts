import pg from 'pg';
import { errorCode, errorMessage } from '../ocm/index.js';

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
