import { expect, test } from 'vitest';
import { noAnswer, unwelcome } from '../../src/net/index.js';

const url = new URL('https://a.example/ocm/shares?token=hidden');
const answer = (status, body = {}, headers = {}) => ({ url, status, headers, body: Buffer.from(JSON.stringify(body)) });

test.each([400, 401, 403, 404, 501])('a %i is final', (status) => {
  expect(unwelcome(answer(status))).toMatchObject({ code: 'refused', final: true });
});

test.each([
  [408, false],
  [429, false],
  [500, true],
  [503, true],
])('a %i is worth another try; that the call may have had its effect is %s', (status, mayHaveArrived) => {
  expect(unwelcome(answer(status))).toMatchObject({ code: 'unreachable', final: false, facts: { mayHaveArrived } });
});

test('the other side is quoted on one line, without the secret or the query', () => {
  const { message } = unwelcome(answer(400, { error: 'bad', message: 'hush\nis wrong' }), 'hush');
  expect(message).toBe('https://a.example/ocm/shares answered 400 "bad: [secret] is wrong"');
});

test('Retry-After is read, unless it is nonsense or past', () => {
  const wait = (value) => unwelcome(answer(429, {}, { 'retry-after': value })).facts.retryAfterSeconds;
  expect(wait('120')).toBe(120);
  expect(wait('Fri, 01 Jan 2999 00:00:00 GMT')).toBeGreaterThan(3600);
  for (const value of [undefined, 'soon', 'Sat, 01 Jan 2000 00:00:00 GMT']) expect(wait(value)).toBeUndefined();
});

test.each([
  ['ECONNREFUSED', 'nothing is listening', false],
  ['DEPTH_ZERO_SELF_SIGNED_CERT', 'NODE_EXTRA_CA_CERTS', false],
  ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'NODE_EXTRA_CA_CERTS', false],
  ['ECONNRESET', 'it broke', true],
])('%s is explained with "%s"', (code, words, mayHaveArrived) => {
  const failure = noAnswer(url, Object.assign(new Error('it broke'), { code }));
  expect(failure).toMatchObject({
    code: 'unreachable',
    message: expect.stringContaining(words),
    facts: { mayHaveArrived },
  });
});
