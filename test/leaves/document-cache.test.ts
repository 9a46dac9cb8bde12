import { expect, test, vi } from 'vitest';
import { DocumentCache } from '../../src/net/index.js';
import { problem } from './outcome.js';

/** Each fetch gives the next version of the document: 1, 2, 3 and so on. */
function setUp() {
  let now = 0;
  let version = 0;
  const load = vi.fn(async () => ++version);
  const advance = (ms) => {
    now += ms;
  };
  return { cache: new DocumentCache(load, () => new Date(now)), load, advance };
}

const asIs = (version) => version;
const needs = (least) => (version) => {
  if (version < least) throw new Error('unknown key');
  return version;
};
const times = (count, action) => Array.from({ length: count }, (_, n) => action(n));

test('many waiters share one fetch', async () => {
  const { cache, load } = setUp();
  const versions = await Promise.all(times(50, (n) => (n % 2 ? cache.get('a') : cache.use('a', asIs))));
  expect(versions).toEqual(Array(50).fill(1));
  expect(load.mock.calls).toEqual([['a', false]]);
});

test('a copy is fresh for five minutes', async () => {
  const { cache, advance } = setUp();
  await cache.get('a');
  advance(299_999);
  expect(await cache.get('a')).toBe(1);
  advance(1);
  expect(await cache.get('a')).toBe(2);
});

test('a cached copy that does not serve is refreshed once, for all who wait', async () => {
  const { cache, load } = setUp();
  await cache.get('a');
  expect(await Promise.all(times(20, () => cache.use('a', needs(2))))).toEqual(Array(20).fill(2));
  expect(load.mock.calls).toEqual([
    ['a', false],
    ['a', true],
  ]);
});

test('the refusal stands if the new copy does not serve either', async () => {
  const { cache, load } = setUp();
  await cache.get('a');
  await expect(cache.use('a', needs(3))).rejects.toThrow('unknown key');
  expect(load).toHaveBeenCalledTimes(2);
});

test('a copy that was just fetched is not fetched again', async () => {
  const { cache, load } = setUp();
  await expect(cache.use('a', needs(2))).rejects.toThrow('unknown key');
  expect(load).toHaveBeenCalledTimes(1);
});

test('strangers force three refreshes at once, then one every five seconds', async () => {
  const { cache, load, advance } = setUp();
  await cache.get('a');
  const refreshesAfter = async (ms) => {
    advance(ms);
    load.mockClear();
    for (let n = 0; n < 10; n += 1) await expect(cache.use('a', needs(Infinity))).rejects.toThrow('unknown key');
    return load.mock.calls.length;
  };
  expect(await refreshesAfter(0)).toBe(3);
  expect(await refreshesAfter(4999)).toBe(0);
  expect(await refreshesAfter(1)).toBe(1);
  expect(await refreshesAfter(60_000)).toBe(3);
});

test('a failed refresh keeps the old copy', async () => {
  const { cache, load } = setUp();
  await cache.get('a');
  load.mockRejectedValue(new Error('down'));
  await expect(cache.refresh('a')).rejects.toThrow('down');
  expect(await cache.use('a', asIs)).toBe(1);
});

test('strangers get a failure again for five seconds', async () => {
  const { cache, load, advance } = setUp();
  load.mockRejectedValueOnce(new Error('down'));
  await expect(cache.use('a', asIs)).rejects.toThrow('down');
  advance(4999);
  await expect(cache.use('a', asIs)).rejects.toThrow('down');
  advance(1);
  expect(await cache.use('a', asIs)).toBe(1);
});

test('our own work tries again at once', async () => {
  const { cache, load } = setUp();
  load.mockRejectedValueOnce(new Error('down'));
  await expect(cache.get('a')).rejects.toThrow('down');
  expect(await cache.get('a')).toBe(1);
});

test('a thousand documents are kept, and the least used goes first', async () => {
  const { cache } = setUp();
  await Promise.all(times(1001, (n) => cache.get(`k${n}`)));
  expect(await cache.get('k1')).toBe(2);
  expect(await cache.get('k0')).toBe(1002);
});

test('strangers have at most 256 fetches under way, which does not hold up our own', async () => {
  const { cache, load } = setUp();
  const releases = [];
  load.mockImplementation(() => new Promise((resolve) => releases.push(resolve)));
  const waiting = times(256, (n) => cache.use(`k${n}`, asIs));
  await expect(cache.use('another', asIs)).rejects.toEqual(problem('unavailable', 'too many'));
  waiting.push(cache.use('k0', asIs), cache.get('ours'));
  expect(releases).toHaveLength(257);
  for (const release of releases) release(1);
  await Promise.all(waiting);
  load.mockResolvedValue(2);
  expect(await cache.use('another', asIs)).toBe(2);
});
