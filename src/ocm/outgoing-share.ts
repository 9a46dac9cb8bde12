import { z } from 'zod';
import { type Discovery, supportFor } from './discovery.js';
import { excerpt, idText, type Permission } from './fields.js';
import { MUST_EXCHANGE_TOKEN } from './incoming-share.js';
import { Problem } from './problem.js';
import { epochSeconds } from './time.js';
import { joinUrl } from './url.js';

export const protocolName = z.enum(['webdav', 'webapp']);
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
  readonly shareType: string;
  readonly resourceType: string;
  readonly resource: string;
  readonly permissions: readonly Permission[];
  readonly expiresAt: Date | null;
  readonly mustExchange: boolean;
  readonly entries: readonly ProtocolEntry[];
}

/** The Share Provisioning Request: the newest form, with `resource` and without the secret. */
export function writeProvisioning(share: OutgoingShare) {
  return write(share, () => ({ resource: share.resource }));
}

/** The `ocm_ip` claim: the same without the parties, whom the token's own claims name. */
export function writeShareClaim(share: OutgoingShare) {
  const { providerId, name, shareType, resourceType, expiration, protocol } = writeProvisioning(share);
  return { providerId, name, shareType, resourceType, expiration, protocol };
}

/** The Share Creation Notification as this peer reads it. `ownRoot` is the WebDAV root in our own discovery. */
export function writeShare(share: OutgoingShare, sharedSecret: string, peer: Discovery, ownRoot?: string) {
  const support = requireSupport(peer, share.resourceType);
  const prefix = support.wantsRelativeUri && ownRoot ? joinUrl(ownRoot, '') : undefined;
  return write({ ...share, resourceType: support.name }, ({ protocol, uri }) => {
    const relative = protocol === 'webdav' && prefix && uri.startsWith(prefix) && uri.slice(prefix.length);
    return { uri: relative || uri, sharedSecret };
  });
}

export function requireSupport(peer: Discovery, resourceType: string) {
  const support = supportFor(peer, resourceType);
  if (!support) throw new Problem('refused', `it does not receive the resource type "${excerpt(resourceType)}"`);
  return support;
}

function write(share: OutgoingShare, extra: (entry: ProtocolEntry) => object) {
  const entries = share.entries.map((entry): [string, object] => [
    entry.protocol,
    {
      uri: entry.uri,
      targets: entry.targets,
      permissions: share.permissions,
      requirements: share.mustExchange ? [MUST_EXCHANGE_TOKEN] : undefined,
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
    expiration: share.expiresAt ? epochSeconds(share.expiresAt) : undefined,
    protocol: { name: 'multi', ...Object.fromEntries(entries) },
  };
}

/** The `uri` that a Protocol Server allocated. Nothing else in its answer is believed. */
export function readAllocatedUri(answer: unknown, protocol: ProtocolName): string | undefined {
  const schema = z.object({ protocol: z.object({ [protocol]: z.object({ uri: idText(2048) }) }) });
  return schema.safeParse(answer).data?.protocol[protocol]?.uri;
}
