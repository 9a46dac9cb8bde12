import { z } from 'zod';
import { boundedText } from './fields.js';

/**
 * `user@host[:port]/path`. People paste it into a shell, so it holds nothing that a shell or ssh would act on: other
 * characters in the path must be percent-encoded.
 */
export const sshUriField = boundedText(2048).regex(
  /^(?:(?:ssh|sftp):\/\/)?\w[\w.+=-]*@(?:[a-z0-9][a-z0-9.-]*|\[[0-9a-f:.]+\])(?::\d{1,5})?(?:\/[\p{L}\p{N}_./%+,=@:~-]*)?$/iu,
  'must be an address such as user@host:22/path',
);

export function sshHost(uri: string): string | undefined {
  return /@(\[.*?\]|[^:/]*)/.exec(uri)?.[1]?.toLowerCase();
}

const KEY = /^((?:ssh|ecdsa|sk)-[\w@.-]+) ([A-Za-z0-9+/]+={0,2})(?: \P{Cc}*)?$/u;

/** The type and the data of an OpenSSH public key, without its comment. Options and further lines make it no key. */
export function parseSshKey(text: string): string | undefined {
  const [, type = '', data = ''] = (text.length <= 8192 && KEY.exec(text.trim())) || [];
  const blob = Buffer.from(data, 'base64');
  const named =
    blob.length > 4 + type.length &&
    blob.readUInt32BE(0) === type.length &&
    blob.toString('latin1', 4, 4 + type.length) === type;
  return named ? `${type} ${blob.toString('base64')}` : undefined;
}

export const sshKeyField = z
  .string()
  .trim()
  .refine((text) => parseSshKey(text) !== undefined, 'must be one OpenSSH public key, such as "ssh-ed25519 AAAA..."');

const MAX_RECIPIENT_KEYS = 64;

/** The usable keys in a peer's answer to an SSH share. */
export function readRecipientKeys(answer: unknown): string[] {
  const given = z.object({ recipientPublicKeys: z.unknown() }).safeParse(answer).data?.recipientPublicKeys;
  const keys = [given].flat().flatMap((key) => (typeof key === 'string' && parseSshKey(key)) || []);
  return [...new Set(keys)].slice(0, MAX_RECIPIENT_KEYS);
}
