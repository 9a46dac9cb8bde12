import { expect, test } from 'vitest';
import { baseUrlField, joinUrl, parseWebUrl } from '../../src/ocm/index.js';

test('a web URL is normalised and loses its fragment', () => {
  expect(parseWebUrl('HTTPS://A.example:443/x/../y?q#part').href).toBe('https://a.example/y?q');
  expect(parseWebUrl('/dav', 'https://a.example/ocm').href).toBe('https://a.example/dav');
});

test.each(['', '/dav', 'ftp://a.example', 'javascript:1', 'https://u@a.example', 'https://:p@a.example'])(
  '%j is no web URL',
  (text) => {
    expect(parseWebUrl(text)).toBeUndefined();
  },
);

test('a web URL has at most 2048 characters', () => {
  expect(parseWebUrl('https://a.example/'.padEnd(2048, 'x'))).toBeDefined();
  expect(parseWebUrl('https://a.example/'.padEnd(2049, 'x'))).toBeUndefined();
});

test('joining leaves exactly one slash', () => {
  expect(joinUrl('https://a.example/dav', 'x')).toBe('https://a.example/dav/x');
  expect(joinUrl('https://a.example/dav//', '//x/')).toBe('https://a.example/dav/x/');
});

test('a base URL has no query, not even an empty one', () => {
  expect(baseUrlField.parse('https://a.example/dav')).toBe('https://a.example/dav');
  expect(baseUrlField.safeParse('https://a.example/dav?').success).toBe(false);
});
