import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseForm, parseJson, parseJsonIfAny } from '../../src/ocm/index.js';
import { problem, problemOf, SEEDED } from './outcome.js';

const parse = (text) => parseJson(Buffer.from(text));
const arrays = (depth) => `${'['.repeat(depth)}1${']'.repeat(depth)}`;
const objects = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;

test('ordinary JSON is read as it is', () => {
  const reading = fc.property(fc.json({ maxDepth: 5, stringUnit: 'grapheme' }), (text) => {
    expect(parse(text)).toEqual(JSON.parse(text));
  });
  fc.assert(reading, SEEDED);
});

test.each([
  ['arrays', arrays],
  ['objects', objects],
])('%s nest 32 deep and no deeper', (_, nested) => {
  expect(JSON.stringify(parse(nested(32)))).toBe(nested(32));
  for (const depth of [33, 40_000]) {
    expect(problemOf(() => parse(nested(depth)))).toEqual(problem('invalid_request', 'deeper than 32'));
  }
});

test.each(['"\\u0000"', '["\\ud800"]', '{"a":"x\\udc00"}', '{"\\u0000":1}'])('%s could not be stored', (text) => {
  expect(problemOf(() => parse(text))).toEqual(problem('invalid_request', 'NUL or an unpaired surrogate'));
});

test('a whole surrogate pair and a byte order mark are fine', () => {
  expect(parse('\ufeff"\\ud83d\\ude00"')).toBe('😀');
});

test('bytes that are not UTF-8 are refused', () => {
  expect(problemOf(() => parse([0x22, 0xff, 0x22]))).toEqual(problem('invalid_request', 'UTF-8'));
});

test.each(['', '{"sharedSecret": hush}', '{} {}'])('%j is refused without being quoted', (text) => {
  expect(problemOf(() => parse(text))).toMatchObject({
    code: 'invalid_request',
    message: 'the body is not valid JSON',
  });
  expect(parseJsonIfAny(Buffer.from(text))).toBeUndefined();
});

test('__proto__ is a member like any other', () => {
  expect(Object.getPrototypeOf(parse('{"__proto__":{"admin":true}}'))).toBe(Object.prototype);
});

test('a form is decoded, and may neither repeat a field nor hold a NUL', () => {
  const form = (text) => parseForm(Buffer.from(text));
  expect(Object.fromEntries(form('code=a%2Bb+c&empty='))).toEqual({ code: 'a+b c', empty: '' });
  expect(problemOf(() => form('code=a&c%6fde=b'))).toEqual(problem('invalid_request', 'twice'));
  expect(problemOf(() => form('code=%00'))).toEqual(problem('invalid_request', 'NUL'));
});
