import { z } from 'zod';
import { DIALECTS } from './dialect.js';
import { type Discovery, type ResourceSupport, supportFor } from './discovery.js';
import { excerpt, idText } from './fields.js';
import type { ShareType } from './incoming-share.js';
import { coarsePermissions, type Permission } from './permissions.js';
import { Problem } from './problem.js';
import { MUST_EXCHANGE_TOKEN, MUST_USE_MFA } from './share-entries.js';
import { epochSeconds } from './time.js';
import { joinUrl } from './url.js';

export const protocolName = z.enum(['webdav', 'webapp', 'ssh']);
export type ProtocolName = z.infer<typeof protocolName>;

export const integrationMode = z.enum(['provisioned', 'self-contained', 'introspected']);
export type IntegrationMode = z.infer<typeof integrationMode>;

export interface ProtocolEntry {
  readonly protocol: ProtocolName;
  readonly uri: string;
  readonly targets?: readonly string[];
}

/** One of our shares, from which the messages to the peer and to Protocol Servers are written. */
export interface OutgoingShare {
  readonly providerId: string;
  readonly owner: string;
  readonly ownerDisplayName: string;
  readonly shareWith: string;
  readonly name: string;
  readonly shareType: ShareType;
  readonly resourceType: string;
  readonly resource: string;
  readonly permissions: readonly Permission[];
  readonly expiresAt: Date | null;
  readonly mustExchange: boolean;
  readonly needsMfa: boolean;
  readonly collectionId: string | null;
  readonly collectionSize: number | null;
  /** The recipient's SSH keys, once the peer has given them. */
  readonly recipientKeys: readonly string[];
  readonly entries: readonly ProtocolEntry[];
}

/** The Share Provisioning Request: the newest form, with `resource` and without the secret. */
export function writeProvisioning(share: OutgoingShare) {
  const { resource, recipientKeys } = share;
  return write(share, ({ protocol }) => {
    return {
      resource,
      recipientPublicKeys: protocol === 'ssh' && recipientKeys.length > 0 ? recipientKeys : undefined,
    };
  });
}

/** The `ocm_ip` claim: the same without the parties, whom the token's own claims name. */
export function writeShareClaim(share: OutgoingShare) {
  const { providerId, name, shareType, resourceType, expiration, protocol } = writeProvisioning(share);
  return { providerId, name, shareType, resourceType, expiration, protocol };
}

/**
 * The Share Creation Notification as this peer reads it. `ownRoot` is the WebDAV root in our own discovery, and
 * `ownOrigin` our public URL.
 */
export function writeShare(
  share: OutgoingShare,
  sharedSecret: string,
  peer: Discovery,
  ownRoot?: string,
  ownOrigin?: string,
) {
  const support = requireSupport(peer, share);
  const { shareForm, narrowNames, longestName, schemeInAddress, schemeInOwner } = DIALECTS[peer.dialect];
  const prefix = support.wantsRelativeUri && ownRoot ? joinUrl(ownRoot, '') : undefined;
  const narrowed = narrowNames && {
    name: asFileName(share.name, longestName),
    ownerDisplayName: [...share.ownerDisplayName].slice(0, 64).join(''),
  };
  const permissions = coarsePermissions(share.permissions);
  const body = write({ ...share, ...narrowed, permissions, resourceType: support.name }, ({ protocol, uri }) => {
    const relative = protocol === 'webdav' && prefix && uri.startsWith(prefix) && uri.slice(prefix.length);
    return protocol === 'ssh' ? {} : { uri: relative || uri, sharedSecret };
  });
  if (shareForm === 'multi') return body;
  const options = {
    sharedSecret,
    permissions: permissions.includes('write') ? 'read-write' : 'read',
    requirements: requirementsOf(share),
  };
  const owner = schemeInOwner && !peer.publicKey ? withScheme(share.owner, ownOrigin) : share.owner;
  return {
    ...body,
    shareWith: schemeInAddress ? withScheme(share.shareWith, peer.endPoint) : share.shareWith,
    description: '',
    owner,
    sender: owner,
    sharedBy: owner,
    sharedByDisplayName: body.senderDisplayName,
    protocol: { name: 'webdav', options },
  };
}

/** The address as `user@https://host`, with the scheme of `url` if there is one. */
function withScheme(address: string, url?: string): string {
  return address.replace(/@(?=[^@]*$)/, `@${url ? new URL(url).protocol : 'https:'}//`);
}

/** What is cut comes off the stem, since the extension decides how the file opens. */
function asFileName(name: string, longest: number): string {
  const characters = [...name.replace(/[/\\\p{Cc}]/gu, '-').replace(/^\.{1,2}$/, '-')];
  if (characters.length <= longest) return characters.join('');
  const [extension = ''] = /\.\w{1,10}$/.exec(name) ?? [];
  return characters.slice(0, longest - extension.length).join('') + extension;
}

/** How the peer knows this kind of share. Throws if it does not receive it. */
export function requireSupport(
  peer: Discovery,
  share: Pick<OutgoingShare, 'resourceType' | 'shareType' | 'needsMfa'>,
): ResourceSupport {
  const support = supportFor(peer, share.resourceType);
  if (!support) throw new Problem('refused', `it does not receive the resource type "${excerpt(share.resourceType)}"`);
  if (share.shareType === 'group' && !support.shareTypes.includes('group')) {
    throw new Problem('refused', 'it does not receive shares for groups');
  }
  if (share.needsMfa && !peer.capabilities.includes('enforce-mfa')) {
    throw new Problem('refused', 'it does not promise to enforce a second factor');
  }
  return support;
}

function requirementsOf({ mustExchange, needsMfa, entries }: OutgoingShare): string[] | undefined {
  const hasSecret = entries.some(({ protocol }) => protocol !== 'ssh');
  const names = [...(mustExchange && hasSecret ? [MUST_EXCHANGE_TOKEN] : []), ...(needsMfa ? [MUST_USE_MFA] : [])];
  return names.length > 0 ? names : undefined;
}

/** Only a web app knows `view`. Elsewhere it grants nothing. */
export function permissionsFor(protocol: ProtocolName, permissions: readonly Permission[]): Permission[] {
  return permissions.filter((right) => protocol === 'webapp' || right !== 'view');
}

function write(share: OutgoingShare, extra: (entry: ProtocolEntry) => object) {
  const entries = share.entries.map((entry): [string, object] => [
    entry.protocol,
    {
      uri: entry.uri,
      targets: entry.targets,
      permissions: permissionsFor(entry.protocol, share.permissions),
      requirements: requirementsOf(share),
      ...extra(entry),
    },
  ]);
  return {
    shareWith: share.shareWith,
    name: share.name,
    providerId: share.providerId,
    owner: share.owner,
    sender: share.owner,
    ownerDisplayName: share.ownerDisplayName,
    senderDisplayName: share.ownerDisplayName,
    shareType: share.shareType,
    resourceType: share.resourceType,
    collectionId: share.collectionId ?? undefined,
    collectionSize: (share.collectionId && share.collectionSize) || undefined,
    expiration: share.expiresAt ? epochSeconds(share.expiresAt) : undefined,
    protocol: { name: 'multi', ...Object.fromEntries(entries) },
  };
}

/** The `uri` that a Protocol Server allocated. Nothing else in its answer is believed. */
export function readAllocatedUri(answer: unknown, protocol: ProtocolName): string | undefined {
  const schema = z.object({ protocol: z.object({ [protocol]: z.object({ uri: idText(2048) }) }) });
  return schema.safeParse(answer).data?.protocol[protocol]?.uri;
}
