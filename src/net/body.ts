import { Problem } from '../ocm/index.js';

const MAX_BODY_BYTES = 256 * 1024;
const BODY_TIMEOUT_SECONDS = 10;

const tooLarge = () => new Problem('too_large', `the body is larger than ${MAX_BODY_BYTES / 1024} KiB`);

/** Collects a body, and stops reading as soon as it is past the limit. */
export async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const parts: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.byteLength;
    if (length > MAX_BODY_BYTES) throw tooLarge();
    parts.push(chunk);
  }
  return Buffer.concat(parts, length);
}

/** Reads the body of a request from anyone, bounded in size and time. */
export function readRequestBody(chunks: AsyncIterable<Uint8Array>, contentLength?: string | null): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (Number(contentLength) > MAX_BODY_BYTES) throw tooLarge();
    const late = () => reject(new Problem('timeout', `the body took longer than ${BODY_TIMEOUT_SECONDS} s to arrive`));
    const timer = setTimeout(late, BODY_TIMEOUT_SECONDS * 1000);
    collect(chunks)
      .then(resolve, (cause: unknown) => {
        reject(cause instanceof Problem ? cause : new Problem('invalid_request', 'the body was cut off'));
      })
      .finally(() => clearTimeout(timer));
  });
}
