import { z } from 'zod';
import {
  addressField,
  boundedText,
  epochSeconds,
  expirationField,
  hasPermission,
  idText,
  Problem,
  parseAs,
  providerIdField,
} from '../ocm/index.js';
import type { Paired } from './paired.js';
import type { Share } from './types.js';

const entry = z
  .looseObject({
    uri: z.string().optional(),
    permissions: z
      .array(z.string())
      .default([])
      // For Protocol Servers that look only for `write`.
      .transform((names) => (hasPermission(names, 'write') ? [...new Set([...names, 'write'])] : names)),
    resource: z.string().optional(),
  })
  // No secret belongs here. One that comes anyway must not reach a store.
  .transform(({ sharedSecret: _dropped, ...rest }) => rest);

const protocol = z
  .record(z.string(), z.unknown())
  .transform(({ name: _name, options: _legacy, ...entries }) => entries)
  .pipe(z.record(z.string(), entry));

/** What a provisioning and an `ocm_ip` claim have in common. */
const described = z.object({
  providerId: providerIdField,
  resourceType: idText(),
  name: boundedText().optional(),
  shareType: idText().optional(),
  expiration: expirationField.transform((time) => (time ? epochSeconds(time) : undefined)).optional(),
  protocol,
});

const provisioning = described.extend({ owner: addressField, shareWith: idText(2048), shareType: idText() });

export function readProvisioning(body: unknown, sender: Paired): Share {
  const { owner, ...rest } = parseAs(provisioning, body);
  // Identity binding would refuse every token of such a share.
  if (owner.server !== sender.server) throw new Problem('invalid_request', "owner: must be on the sender's server");
  return { ...rest, ocmServer: sender.origin, owner: owner.user };
}

/** The share in an `ocm_ip` claim, whose parties are those of the credential. */
export function readShareClaim(claim: unknown, issuer: Paired, owner: string, shareWith: string): Share | undefined {
  const share = described.safeParse(claim).data;
  return share && { ...share, ocmServer: issuer.origin, owner, shareWith };
}

/** Stores keep these keys, so the form never changes. A server's name holds no space. */
export function recordKey({ server }: Paired, providerId: string): string {
  return `${server} ${providerId}`;
}
