import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatInvite, parseInvite, readInviteAcceptance, readInviter } from '../../src/ocm/index.js';
import { problem, problemOf, SEEDED } from './outcome.js';

const invites = fc.record(
  {
    token: fc.oneof(fc.uuid(), fc.string({ minLength: 1 }), fc.string({ unit: 'grapheme', minLength: 1 })),
    server: fc.constantFrom('a.example', 'cloud.example:8443', 'cloud.example/files', '[::1]:8080'),
  },
  { noNullPrototype: true },
);
const base64 = (text) => Buffer.from(text).toString('base64');

test('we write unpadded base64url, and read it back', () => {
  const roundTrip = fc.property(invites, (invite) => {
    const text = formatInvite(invite);
    expect(text).toMatch(/^[\w-]+$/);
    expect(Buffer.from(text, 'base64url').toString()).toBe(`${invite.token}@${invite.server}`);
    expect(parseInvite(text)).toEqual(invite);
  });
  fc.assert(roundTrip, SEEDED);
});

test('both alphabets are read, padded or not, and wrapped by a mail program or not', () => {
  const reading = fc.property(invites, (invite) => {
    const standard = base64(`${invite.token}@${invite.server}`);
    for (const padded of [standard, standard.replaceAll('+', '-').replaceAll('/', '_')]) {
      expect(parseInvite(padded)).toEqual(invite);
      expect(parseInvite(padded.replaceAll('=', ''))).toEqual(invite);
      expect(parseInvite(` ${padded.replace(/.{10}/g, '$&\r\n')} `)).toEqual(invite);
    }
  });
  fc.assert(reading, SEEDED);
});

test('a link names the inviter in providerDomain, or else by its own host', () => {
  const reading = fc.property(invites, ({ token, server }) => {
    const query = new URLSearchParams({ token, providerDomain: server });
    expect(parseInvite(`https://guest.example/invite/accept?${query}`)).toEqual({ token, server });
    const wayf = ` https://Host.example:8443/wayf?${new URLSearchParams({ token })}\n`;
    expect(parseInvite(wayf)).toEqual({ token, server: 'host.example:8443' });
  });
  fc.assert(reading, SEEDED);
});

test('any text gives nothing, or an invite that survives being written again', () => {
  const near = fc.string().map((text) => base64(`${text}@a.example`));
  const texts = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.base64String(),
    fc.webUrl({ withQueryParameters: true }),
    near,
  );
  const reading = fc.property(texts, (text) => {
    const invite = parseInvite(text);
    expect(invite && parseInvite(formatInvite(invite))).toEqual(invite);
  });
  fc.assert(reading, SEEDED);
});

test('the server in a string is tidied', () => {
  expect(parseInvite(base64('t@https://Cloud.Example/'))).toEqual({ token: 't', server: 'cloud.example' });
});

test.each([
  ['nothing', ''],
  ['text that is not encoded', 'token@a.example'],
  ['a string without a server', base64('token')],
  ['a string without a token', base64('@a.example')],
  ['bytes that are not UTF-8', base64(Buffer.from('\xff@a.example', 'latin1'))],
  ['a link without a token', 'https://a.example/wayf'],
  ['a link with a control character in its token', 'https://a.example/wayf?token=a%00'],
  ['a link with a bad providerDomain', 'https://a.example/?token=t&providerDomain=a%20b'],
  ['a link with credentials', 'https://u:p@a.example/wayf?token=t'],
])('%s is no invite', (_, text) => {
  expect(parseInvite(text)).toBeUndefined();
});

test('an acceptance needs a server, a token and a user; name and e-mail are optional', () => {
  const body = { recipientProvider: 'https://B.example/', token: 't', userID: 'bo', email: null };
  expect(readInviteAcceptance(body)).toEqual({ ...body, recipientProvider: 'b.example', email: '', name: '' });
  const missing = problemOf(() => readInviteAcceptance({ ...body, userID: undefined }));
  expect(missing).toEqual(problem('invalid_request', 'userID: is missing'));
});

test('the answer to an acceptance may name no inviter', () => {
  expect(readInviter({ userID: 'ada', name: 'Ada' })).toEqual({ userID: 'ada', name: 'Ada', email: '' });
  expect(readInviter({})).toBeUndefined();
});
