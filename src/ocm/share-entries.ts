// The schemas of the protocol entries in a peer's share.
import { z } from 'zod';
import { boundedText, credentialText, idText, knownEntries } from './fields.js';
import { grantedPermissions } from './permissions.js';
import { sshUriField } from './ssh.js';

export const MUST_EXCHANGE_TOKEN = 'must-exchange-token';
export const MUST_USE_MFA = 'must-use-mfa';

/** What the sender said about a share that we keep and show, but do not act on. */
export const shareDetails = z.object({
  description: boundedText(8192).nullish(),
  collectionId: boundedText().nullish(),
  collectionSize: z.int().min(0).nullish(),
  encryption: z.record(z.string(), z.unknown()).nullish(),
  accessTypes: z.array(boundedText(64)).max(8).nullish(),
  size: z.int().min(0).nullish(),
  apps: z.array(z.object({ name: z.string(), mediaTypes: z.array(z.string()) })).nullish(),
  appIconHint: boundedText(255).nullish(),
});
export type ShareDetails = z.output<typeof shareDetails>;

/** Go servers write what is unset as an empty string or null. */
export function unlessEmpty<S extends z.ZodType>(schema: S) {
  return z.preprocess((value) => (value === '' || value === null ? undefined : value), schema.optional());
}

const OLDER_REQUIREMENTS = new Map([
  ['mfa-enforced', MUST_USE_MFA],
  ['use-code', MUST_EXCHANGE_TOKEN],
]);
export const requirements = unlessEmpty(z.array(z.string().transform((name) => OLDER_REQUIREMENTS.get(name) ?? name)));
const uri = unlessEmpty(idText(2048));
export const sharedSecret = unlessEmpty(credentialText);
const transfer = shareDetails.pick({ accessTypes: true, size: true });

/** In `options`, rights come as a word, a list, or a constant that says nothing. */
const loosePermissions = z
  .union([
    z.array(z.string()),
    z
      .string()
      .regex(/^[a-z, -]*$/)
      .transform((text) => text.split(/\W+/)),
  ])
  .pipe(grantedPermissions)
  .transform((rights) => (rights.length > 0 ? grantedPermissions.parse(['read', ...rights]) : undefined))
  .optional()
  .catch(undefined);

/** OCM 1.1 had the demand for a second factor among the rights, where it would be dropped as unknown. */
export const mfaAmongRights = z.object({
  protocol: z.object({
    webdav: z.object({ permissions: z.array(z.unknown()).refine((rights) => rights.includes('mfa-enforced')) }),
  }),
});

export const webdavEntry = transfer.extend({
  uri,
  url: uri,
  URI: uri,
  sharedSecret,
  permissions: unlessEmpty(grantedPermissions),
  requirements,
});
export const optionsEntry = z.object({ sharedSecret, requirements, permissions: loosePermissions });
export const datatxEntry = transfer.extend({ srcUri: idText(2048), sharedSecret });
export const webappEntry = z.object({
  uri,
  uriTemplate: uri,
  sharedSecret,
  requirements,
  targets: unlessEmpty(z.array(z.string())),
  permissions: unlessEmpty(grantedPermissions),
  viewMode: unlessEmpty(z.string()),
  apps: knownEntries(
    z.object({ name: boundedText(255), mediaTypes: knownEntries(boundedText(255), 64) }),
    16,
  ).optional(),
  appIconHint: shareDetails.shape.appIconHint,
});
export const sshEntry = transfer.extend({
  uri: sshUriField,
  requirements,
  permissions: unlessEmpty(grantedPermissions),
});
