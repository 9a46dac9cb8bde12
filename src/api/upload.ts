import type { IncomingMessage } from 'node:http';
import { Problem } from '../ocm/index.js';

/** A body that is a file, with bounds of its own. It is read only from a caller who has been admitted. */
export interface Upload {
  readonly type: string;
  readonly maxBytes: number;
  readonly maxSeconds: number;
}

export function readUpload(incoming: IncomingMessage, { maxBytes, maxSeconds }: Upload): Promise<Buffer> {
  const tooLarge = () => new Problem('too_large', `the file is larger than ${maxBytes / 2 ** 20} MiB; split it`);
  const collect = async () => {
    const parts: Buffer[] = [];
    let length = 0;
    // Destroying the stream would take the socket along, and with it our refusal.
    for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
      length += chunk.length;
      if (length > maxBytes) throw tooLarge();
      parts.push(chunk);
    }
    return Buffer.concat(parts, length);
  };
  return new Promise((resolve, reject) => {
    if (Number(incoming.headers['content-length']) > maxBytes) throw tooLarge();
    const late = () => reject(new Problem('timeout', `the file took longer than ${maxSeconds} s to arrive`));
    const timer = setTimeout(late, maxSeconds * 1000);
    collect()
      .then(resolve, (cause: unknown) =>
        reject(cause instanceof Problem ? cause : new Problem('invalid_request', 'the file was cut off')),
      )
      .finally(() => clearTimeout(timer));
  });
}
