import { type DestinationStream, type Logger, pino } from 'pino';
import { errorCode, errorMessage } from '../ocm/index.js';

/** JSON lines, by default on standard output. */
export function createLogger(level: string, destination: DestinationStream = standardOutput()): Logger {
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

/** Under load, the lines of one turn of the event loop share a system call. */
function standardOutput(): DestinationStream {
  const output = pino.destination({ sync: true });
  let lines = '';
  const flush = () => {
    if (lines) output.write(lines);
    lines = '';
  };
  process.once('exit', flush);
  return {
    write(line) {
      if (!lines) setImmediate(flush);
      lines += line;
    },
  };
}
