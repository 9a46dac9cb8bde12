import { printable } from './terminal.js';

const mebibytes = (bytes: number) => (bytes / 2 ** 20).toFixed(1);

/** A step of a pipeline that reports on standard error once a transfer has taken more than a second. */
export function withProgress(label: string, total: number) {
  const { stderr } = process;
  // A terminal gets one line that is rewritten; a log gets a line now and then.
  const everyMs = stderr.isTTY ? 250 : 5000;
  return async function* (chunks: AsyncIterable<Uint8Array>) {
    const started = performance.now();
    let due = started + 1000;
    let done = 0;
    let shown = false;
    const show = (end: string) => {
      const part = total > 0 ? ` of ${mebibytes(total)} MiB (${Math.floor((100 * done) / total)}%)` : ' MiB';
      const speed = mebibytes((1000 * done) / (performance.now() - started));
      stderr.write(
        `${stderr.isTTY ? '\r\x1b[K' : ''}${printable(label)}: ${mebibytes(done)}${part}, ${speed} MiB/s${end}`,
      );
      shown = true;
    };
    try {
      for await (const chunk of chunks) {
        done += chunk.byteLength;
        if (performance.now() >= due) {
          show(stderr.isTTY ? '' : '\n');
          due = performance.now() + everyMs;
        }
        yield chunk;
      }
    } finally {
      if (shown) show('\n');
    }
  };
}
