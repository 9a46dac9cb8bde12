import { type DestinationStream, type Logger, pino } from 'pino';
import { errorCode, errorMessage } from '../ocm/index.js';

/** JSON lines, by default on standard output. */
export function createLogger(level: string, destination: DestinationStream = pino.destination({ sync: true })): Logger {
  // Only these members of an error: the database driver's others quote the values of a failed statement.
  const err = (error: unknown) => ({
    message: errorMessage(error),
    code: errorCode(error),
    stack: error instanceof Error && error.name !== 'Problem' ? error.stack : undefined,
  });
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino(
    { level, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters, serializers: { err } },
    destination,
  );
}
