import { PassThrough, Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readRequestBody } from '../../src/net/index.js';
import { problem } from './outcome.js';

const LIMIT = 256 * 1024;

test('a body of 256 KiB is read, and one byte more is refused', async () => {
  const chunks = (...sizes) => Readable.from(sizes.map((size) => Buffer.alloc(size)));
  expect((await readRequestBody(chunks(LIMIT - 1, 1))).length).toBe(LIMIT);
  await expect(readRequestBody(chunks(LIMIT, 1), '5')).rejects.toEqual(problem('too_large', '256 KiB'));
});

test('a declared length past the limit is refused before a byte arrives', async () => {
  await expect(readRequestBody(new PassThrough(), String(LIMIT + 1))).rejects.toEqual(problem('too_large'));
});

test('a body that breaks off is a bad request', async () => {
  const stream = new PassThrough();
  const reading = readRequestBody(stream);
  stream.destroy(new Error('reset'));
  await expect(reading).rejects.toEqual(problem('invalid_request', 'cut off'));
});

test('a body that stalls is given up', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const reading = readRequestBody(new PassThrough());
  vi.advanceTimersByTime(10_000);
  await expect(reading).rejects.toEqual(problem('timeout', '10 s'));
});
