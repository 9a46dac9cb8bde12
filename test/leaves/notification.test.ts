import { expect, test } from 'vitest';
import { DIALECTS, readNotification, writeNotification } from '../../src/ocm/index.js';
import { problem, problemOf } from './outcome.js';

test.each(['SHARE_ACCEPTED', 'SHARE_DECLINED', 'SHARE_UNSHARED'])('%s is read in the old and the new form', (type) => {
  const expected = { about: 'share', type, providerId: '7' };
  expect(readNotification({ notificationType: type, providerId: 7, notification: null })).toEqual(expected);
  expect(readNotification({ notificationType: type, notification: { file: { providerId: '7' } } })).toEqual(expected);
});

test('the newer place of the providerId wins, the sender is tidied, and an empty secret is none', () => {
  const notice = readNotification({
    notificationType: 'SHARE_ACCEPTED',
    senderDomain: 'https://B.example/',
    providerId: 'old',
    notification: { sharedSecret: '', file: { providerId: 'new' } },
  });
  expect(notice).toEqual({ about: 'share', type: 'SHARE_ACCEPTED', providerId: 'new', senderDomain: 'b.example' });
});

test.each([new Date('2030-01-01T00:00:00Z'), null, undefined])('we read what we write, expiring %s', (expiresAt) => {
  const notice = {
    about: 'share',
    type: 'SHARE_CHANGE_PERMISSION',
    providerId: 'p1',
    senderDomain: 'a.example',
    secret: 'hush',
    permissions: ['read'],
    expiresAt,
  };
  const body = JSON.parse(JSON.stringify(writeNotification(notice, 'a.example', DIALECTS.current)));
  expect(body.providerId).toBe('p1');
  expect(readNotification(body)).toEqual(notice);
});

test('an unknown type is ignored, whatever it holds', () => {
  expect(readNotification({ notificationType: 'SHARE_PAINTED', notification: 7 })).toBeUndefined();
});

test.each([
  ['notificationType: is missing', {}],
  ['must not be blank', { notificationType: ' ' }],
  ['providerId: is missing', { notificationType: 'SHARE_ACCEPTED' }],
  ...[['own'], ['read', 'READ'], [7], 'read', {}].map((permissions) => [
    'notification.file.permissions',
    { notificationType: 'SHARE_CHANGE_PERMISSION', notification: { file: { providerId: 'p1', permissions } } },
  ]),
  ['collectionId: is missing', { notificationType: 'REQUEST_SHARE' }],
  ['shareWith: is missing', { notificationType: 'REQUEST_RESHARE', providerId: 'p1' }],
  [
    'targetUserId: is missing',
    { notificationType: 'CONTACT_REMOVED', notification: { user: { userId: 'a@b.example' } } },
  ],
  ['senderDomain: is missing', { notificationType: 'GROUP_REMOVED', notification: { group: { groupId: 'physics' } } }],
  ['senderDomain', { notificationType: 'SHARE_ACCEPTED', providerId: 'p1', senderDomain: 'a b' }],
])('a bad payload is refused with "%s"', (words, body) => {
  expect(problemOf(() => readNotification(body))).toEqual(problem('invalid_request', words));
});
