import { z } from 'zod';
import { addressField, formatAddress, type OcmAddress, type Server, serverField } from './address.js';
import type { Dialect } from './dialect.js';
import { boundedText, expirationField, idText, parseAs, providerIdField } from './fields.js';
import { type ShareType, shareType } from './incoming-share.js';
import { permissionsFor } from './outgoing-share.js';
import { notifiedPermissions, type Permission } from './permissions.js';
import { Problem } from './problem.js';
import { epochSeconds } from './time.js';

const shareEvent = z.enum([
  'SHARE_ACCEPTED',
  'SHARE_DECLINED',
  'SHARE_UNSHARED',
  'SHARE_CHANGE_PERMISSION',
  'REQUEST_RESHARE',
]);
export type ShareEvent = z.infer<typeof shareEvent>;

/** A notification about one share, in either direction. */
export interface ShareNotice {
  readonly about: 'share';
  readonly type: ShareEvent;
  readonly providerId: string;
  readonly resourceType?: string;
  readonly shareType?: string;
  readonly senderDomain?: Server;
  readonly secret?: string;
  /** Absent leaves them as they are. */
  readonly permissions?: Permission[];
  /** Where one of our shares is served by WebDAV. */
  readonly uri?: string;
  /** Null takes the expiry away; absent leaves it as it is. */
  readonly expiresAt?: Date | null;
  /** The third party of a reshare, or else the share's recipient. */
  readonly shareWith?: OcmAddress;
  readonly message?: string;
}

/** A request for a collection, or its refusal, which names no owner. */
export interface CollectionNotice {
  readonly about: 'collection';
  readonly type: 'REQUEST_SHARE' | 'SHARE_DECLINED';
  readonly collectionId: string;
  readonly shareType: ShareType;
  readonly shareWith: OcmAddress;
  readonly senderDomain?: Server;
  readonly owner?: OcmAddress;
  readonly permissions?: Permission[];
  readonly message?: string;
}

export interface RemovalNotice {
  readonly about: 'party';
  readonly type: 'CONTACT_REMOVED' | 'USER_REMOVED' | 'GROUP_REMOVED';
  /** Who has left, or has dropped the contact. */
  readonly party: OcmAddress;
  /** The contact who was dropped. */
  readonly target?: OcmAddress;
}

export type Notice = ShareNotice | CollectionNotice | RemovalNotice;

const message = boundedText(4096).optional().catch(undefined);
const senderDomain = serverField.optional();
// Go writes an unset list as null or as empty.
const rights = notifiedPermissions.nullish().transform((names) => (names?.length ? names : undefined));
/** Other notifications may repeat the share's permissions, and must not be refused for one that we do not know. */
const WITH_PERMISSIONS: readonly ShareEvent[] = ['SHARE_CHANGE_PERMISSION', 'REQUEST_RESHARE'];

const envelope = z.object({
  notificationType: z.string().regex(/\S/, 'must not be blank'),
  resourceType: z.unknown().optional(),
});

/** Returns nothing for a type that we do not know, which the draft says to accept and ignore. */
export function readNotification(body: unknown): Notice | undefined {
  const { notificationType: type, resourceType } = parseAs(envelope, body);
  if (type === 'REQUEST_SHARE' || (type === 'SHARE_DECLINED' && resourceType === 'collection'))
    return readCollectionNotice(type, body);
  if (type === 'CONTACT_REMOVED' || type === 'USER_REMOVED' || type === 'GROUP_REMOVED') return readRemoval(type, body);
  const event = shareEvent.safeParse(type).data;
  return event && readShareNotice(event, body);
}

const missing = (path: string) => new Problem('invalid_request', `${path}: is missing`);

/** Go writes an unset string as an empty one. */
const typeName = boundedText()
  .nullish()
  .transform((name) => name || undefined);

const shareNotice = (permissions: z.ZodType<Permission[] | undefined>) =>
  z.object({
    senderDomain,
    resourceType: typeName,
    shareType: typeName,
    providerId: providerIdField.optional(),
    // PHP writes an empty object as an empty list.
    notification: z.preprocess(
      (value) => (Array.isArray(value) && value.length === 0 ? undefined : value),
      z
        .object({
          message,
          file: z
            .object({
              providerId: providerIdField,
              permissions,
              expiration: expirationField.optional(),
              shareWith: addressField.optional(),
            })
            .optional(),
          // The deployed forms: Nextcloud's and ownCloud's, then that of oCIS.
          sharedSecret: z.string().optional(),
          shareWith: addressField.optional(),
          protocol: z
            .object({ webdav: z.object({ sharedSecret: z.string().optional(), permissions }).optional() })
            .nullish(),
        })
        .nullish(),
    ),
  });

const [strictNotice, lenientNotice] = [shareNotice(rights), shareNotice(rights.catch(undefined))];

function readShareNotice(type: ShareEvent, body: unknown): ShareNotice {
  const { notification, ...raw } = parseAs(WITH_PERMISSIONS.includes(type) ? strictNotice : lenientNotice, body);
  const { file, protocol } = notification ?? {};
  const providerId = file?.providerId ?? raw.providerId;
  const permissions = file?.permissions ?? protocol?.webdav?.permissions;
  const shareWith = file?.shareWith ?? notification?.shareWith;
  if (providerId === undefined) throw missing('notification.file.providerId');
  if (type === 'REQUEST_RESHARE' && !shareWith) throw missing('notification.file.shareWith');
  const secret = notification?.sharedSecret || protocol?.webdav?.sharedSecret || undefined;
  return {
    about: 'share',
    type,
    providerId,
    resourceType: raw.resourceType,
    shareType: raw.shareType,
    senderDomain: raw.senderDomain,
    secret,
    permissions,
    expiresAt: file?.expiration,
    shareWith,
    message: notification?.message,
  };
}

/**
 * Whether a notification gives another type than that of the share. `file` and `folder` count as one: the draft's
 * notifications are the same for both, and deployed peers say `file` for either.
 */
export function contradictsTypes(notice: ShareNotice, share: { resourceType: string; shareType: ShareType }): boolean {
  const family = (name: string) => (name === 'folder' ? 'file' : name);
  const { resourceType = share.resourceType, shareType = share.shareType } = notice;
  return family(resourceType) !== family(share.resourceType) || shareType !== share.shareType;
}

const collectionNotice = z.object({
  senderDomain,
  collectionId: idText(),
  shareType: shareType.default('user'),
  notification: z.object({
    message,
    collection: z.object({ owner: addressField.optional(), shareWith: addressField, permissions: rights }),
  }),
});

function readCollectionNotice(type: CollectionNotice['type'], body: unknown): CollectionNotice {
  const { notification, ...raw } = parseAs(collectionNotice, body);
  const { owner, permissions } = notification.collection;
  if (type === 'REQUEST_SHARE' && !owner) throw missing('notification.collection.owner');
  if (type === 'REQUEST_SHARE' && !permissions?.length) throw missing('notification.collection.permissions');
  return { about: 'collection', type, ...raw, ...notification.collection, message: notification.message };
}

const userRemoval = z.object({
  notification: z.object({ user: z.object({ userId: addressField, targetUserId: addressField.optional() }) }),
});
const groupRemoval = z.object({ senderDomain, notification: z.object({ group: z.object({ groupId: idText() }) }) });

function readRemoval(type: RemovalNotice['type'], body: unknown): RemovalNotice {
  if (type !== 'GROUP_REMOVED') {
    const { userId, targetUserId } = parseAs(userRemoval, body).notification.user;
    if (type === 'CONTACT_REMOVED' && !targetUserId) throw missing('notification.user.targetUserId');
    return { about: 'party', type, party: userId, target: type === 'CONTACT_REMOVED' ? targetUserId : undefined };
  }
  // The draft leaves open whether a group's id is an address or bare.
  const { senderDomain: server, notification } = parseAs(groupRemoval, body);
  const { groupId } = notification.group;
  const address = addressField.safeParse(groupId).data;
  const party =
    address && (server ?? address.server) === address.server ? address : server && { user: groupId, server };
  if (!party) throw missing('senderDomain');
  return { about: 'party', type, party };
}

/** Why a peer of this dialect must not be sent the notification, if it must not. */
export function whyNotTaken(notice: Notice, { oldNotices, countsRefusals }: Dialect): string | undefined {
  if (oldNotices && (notice.about !== 'share' || notice.type === 'SHARE_CHANGE_PERMISSION'))
    return 'it does not know this notification';
  const answersGroupShare =
    notice.about === 'share' && notice.shareType === 'group' && notice.type !== 'SHARE_UNSHARED';
  return countsRefusals && answersGroupShare
    ? 'it takes no notification about a share that it sent to a group'
    : undefined;
}

export function writeNotification(notice: Notice, senderDomain: Server, dialect: Dialect) {
  const head = { notificationType: notice.type, senderDomain };
  if (notice.about === 'share') return { ...head, ...writeShareNotice(notice, dialect) };
  if (notice.about === 'collection') {
    const { collectionId, shareType, owner, shareWith, permissions, message } = notice;
    const collection = { owner: owner && formatAddress(owner), shareWith: formatAddress(shareWith), permissions };
    return { ...head, resourceType: 'collection', collectionId, shareType, notification: { message, collection } };
  }
  const { type, party, target } = notice;
  if (type === 'GROUP_REMOVED')
    return { ...head, shareType: 'group', notification: { group: { groupId: formatAddress(party) } } };
  return {
    ...head,
    shareType: 'user',
    notification: { user: { userId: formatAddress(party), targetUserId: target && formatAddress(target) } },
  };
}

function writeShareNotice(notice: ShareNotice, dialect: Dialect) {
  const { type, providerId, resourceType, secret: sharedSecret, uri, permissions, expiresAt, message } = notice;
  const shareWith = type === 'REQUEST_RESHARE' && notice.shareWith ? formatAddress(notice.shareWith) : undefined;
  // oCIS puts this in the place of the entry that it has, so a partial one would leave it a share that cannot be opened.
  const isWhole = type === 'SHARE_CHANGE_PERMISSION' && uri && sharedSecret && permissions;
  const protocol = isWhole
    ? { name: 'multi', webdav: { uri, sharedSecret, permissions: permissionsFor('webdav', permissions) } }
    : undefined;
  return {
    resourceType,
    // Deprecated, but where deployed peers look for it.
    providerId,
    notification: {
      message,
      // Nextcloud finds the share, and so the signer, by this alone.
      sharedSecret,
      // The draft has no way to move an expiry; peers that do not know `expiration` here skip it.
      file: { providerId, permissions, shareWith, expiration: expiresAt && epochSeconds(expiresAt) },
      ...(shareWith && dialect.oldNotices && { shareWith, senderId: providerId, shareType: 0 }),
      ...(dialect.granteeNotices && { grantee: notice.shareWith?.user, protocol }),
    },
  };
}
