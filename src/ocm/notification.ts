import { z } from 'zod';
import { type Server, serverField } from './address.js';
import { expirationField, grantedPermissions, type Permission, parseAs, providerIdField } from './fields.js';
import { Problem } from './problem.js';
import { epochSeconds } from './time.js';

const shareEvent = z.enum(['SHARE_ACCEPTED', 'SHARE_DECLINED', 'SHARE_UNSHARED', 'SHARE_CHANGE_PERMISSION']);
export type ShareEvent = z.infer<typeof shareEvent>;

const NOT_OFFERED = ['REQUEST_RESHARE', 'REQUEST_SHARE', 'CONTACT_REMOVED', 'USER_REMOVED', 'GROUP_REMOVED'];

/** A notification about one share, in either direction. */
export interface ShareNotice {
  readonly type: ShareEvent;
  readonly providerId: string;
  readonly senderDomain?: Server;
  readonly secret?: string;
  readonly permissions?: Permission[];
  /** Null takes the expiry away; absent leaves it as it is. */
  readonly expiresAt?: Date | null;
}

const envelope = z.object({ notificationType: z.string().regex(/\S/, 'must not be blank') });

const shareNotice = z.object({
  senderDomain: serverField.optional(),
  providerId: providerIdField.optional(),
  notification: z
    .object({
      sharedSecret: z.string().optional(),
      file: z
        .object({
          providerId: providerIdField,
          permissions: grantedPermissions.optional(),
          expiration: expirationField.optional(),
        })
        .optional(),
    })
    .nullish(),
});

/** Returns nothing for a type that we do not know, which the draft says to accept and ignore. */
export function readNotification(body: unknown): ShareNotice | undefined {
  const { notificationType } = parseAs(envelope, body);
  if (NOT_OFFERED.includes(notificationType)) {
    throw new Problem('unsupported', `${notificationType} is not offered by this server`);
  }
  const type = shareEvent.safeParse(notificationType).data;
  if (!type) return undefined;

  const raw = parseAs(shareNotice, body);
  const file = raw.notification?.file;
  const providerId = file?.providerId ?? raw.providerId;
  if (providerId === undefined) throw new Problem('invalid_request', 'notification.file.providerId: is missing');
  if (type === 'SHARE_CHANGE_PERMISSION' && !file?.permissions) {
    throw new Problem('invalid_request', 'notification.file.permissions: is missing');
  }
  return {
    type,
    providerId,
    senderDomain: raw.senderDomain,
    secret: raw.notification?.sharedSecret || undefined,
    permissions: file?.permissions,
    expiresAt: file?.expiration,
  };
}

export function writeNotification(notice: ShareNotice, resourceType: string) {
  const { providerId, permissions, expiresAt } = notice;
  return {
    notificationType: notice.type,
    senderDomain: notice.senderDomain,
    resourceType,
    // Deprecated, but where deployed peers look for it.
    providerId,
    notification: {
      // Nextcloud finds the share, and so the signer, by this alone.
      sharedSecret: notice.secret,
      // The draft has no way to move an expiry; peers that do not know `expiration` here skip it.
      file: { providerId, permissions, expiration: expiresAt && epochSeconds(expiresAt) },
    },
  };
}
