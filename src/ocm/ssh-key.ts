import { createPublicKey } from 'node:crypto';
import { z } from 'zod';
import { unquote, withoutMailQuoting } from './pasted.js';

const MAX_KEY_LENGTH = 8192;
const MAX_FIELDS = 5;
const MAX_RECIPIENT_KEYS = 64;

type Check = (fields: readonly Buffer[]) => boolean;

const isEd25519: Check = (fields) => fields.length === 1 && fields[0]?.length === 32;

function isEcdsa(bits: number): Check {
  return ([curve, point, ...rest]) => {
    const size = Math.ceil(bits / 8);
    if (rest.length > 0 || curve?.toString() !== `nistp${bits}` || point?.length !== 1 + 2 * size) return false;
    const [x, y] = [1, 1 + size].map((start) => point.toString('base64url', start, start + size));
    try {
      // Throws for a point that is not on the curve.
      return point[0] === 4 && Boolean(createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: `P-${bits}`, x, y } }));
    } catch {
      return false;
    }
  };
}

/** A security key has the name of its application after the fields of the plain type. */
const onSecurityKey =
  (check: Check): Check =>
  (fields) =>
    check(fields.slice(0, -1));

/** For each type, whether the fields after its name are those of a whole key (RFC 4253, 5656 and 8709). */
const TYPES = new Map<string, Check>([
  ['ssh-ed25519', isEd25519],
  ['ssh-ed448', (fields) => fields.length === 1 && fields[0]?.length === 57],
  // OpenSSH takes no modulus below 1,024 bits.
  ['ssh-rsa', ([e, n, ...rest]) => rest.length === 0 && Boolean(e?.length) && (n?.length ?? 0) >= 128],
  ['ssh-dss', (fields) => fields.length === 4 && fields.every(({ length }) => length > 0)],
  ['ecdsa-sha2-nistp256', isEcdsa(256)],
  ['ecdsa-sha2-nistp384', isEcdsa(384)],
  ['ecdsa-sha2-nistp521', isEcdsa(521)],
  ['sk-ssh-ed25519@openssh.com', onSecurityKey(isEd25519)],
  ['sk-ecdsa-sha2-nistp256@openssh.com', onSecurityKey(isEcdsa(256))],
]);

/** The type and canonical base64 of the key in `data`, if it is whole and nothing follows it. */
function decodeKey(data: string): { type: string; data: string } | undefined {
  const blob = Buffer.from(/^[A-Za-z0-9+/]+={0,2}$/.test(data) ? data : '', 'base64');
  const fields: Buffer[] = [];
  let at = 0;
  while (at + 4 <= blob.length) {
    const end = at + 4 + blob.readUInt32BE(at);
    fields.push(blob.subarray(at + 4, end));
    at = end;
  }
  const type = fields[0]?.toString() ?? '';
  return at === blob.length && TYPES.get(type)?.(fields.slice(1)) ? { type, data: blob.toString('base64') } : undefined;
}

/** The type and the data of an OpenSSH public key, without its comment. Options and further lines make it no key. */
export function parseSshKey(text: string): string | undefined {
  const [, type, data = ''] = (text.length <= MAX_KEY_LENGTH && /^(\S+) (\S+)(?: \P{Cc}*)?$/u.exec(text.trim())) || [];
  const key = decodeKey(data);
  return key && key.type === type ? `${type} ${key.data}` : undefined;
}

export function looksLikePrivateKey(text: string): boolean {
  // The last is the start of OpenSSH's format in base64, for a key that was copied without its first line.
  return /PRIVATE KEY|PuTTY-User-Key|b3BlbnNzaC1rZXktdjE/.test(text);
}

/** The key as one line, from text that may be wrapped over several, or in the form of RFC 4716 that PuTTY saves. */
function parsePastedKey(text: string): string | undefined {
  const [, rfc4716] = /^-+ BEGIN SSH2 PUBLIC KEY -+\s(.*)\s-+ END SSH2 PUBLIC KEY -+$/s.exec(text) ?? [];
  if (rfc4716 !== undefined) {
    const key = decodeKey(rfc4716.replace(/^[\w-]+:(?:.*\\\r?\n)*.*$/gm, '').replace(/\s/g, ''));
    return key && `${key.type} ${key.data}`;
  }
  const [type, ...words] = text.split(/\s+/);
  const blob = Buffer.from(words.join(''), 'base64');
  // The key ends with one of its first fields, and with a word. Whatever follows is its comment.
  for (let [end, fields] = [0, 0]; fields < MAX_FIELDS && end + 4 <= blob.length; fields += 1) {
    end += 4 + blob.readUInt32BE(end);
    let [data, count] = ['', 0];
    // Wrapping can leave the padding on a line of its own.
    while (count < words.length && (data.length < (end * 4) / 3 || words[count]?.startsWith('=')))
      data += words[count++];
    const key = decodeKey(data);
    if (key && key.type === type) return [type, key.data, ...words.slice(count)].join(' ');
  }
  return undefined;
}

/** Why pasted text is not taken as a key. It never quotes the text. */
function faultOf(text: string, key?: string): string | undefined {
  if (looksLikePrivateKey(text)) {
    return 'is a private key, which you must keep to yourself; give the public key, from the file that ends in .pub';
  }
  if (text.length > MAX_KEY_LENGTH) return 'is too long for an SSH public key';
  if ((text.match(/(?:ssh|ecdsa|sk)-\S{3,40}\s+AAAA/g)?.length ?? 0) > 1)
    return 'holds several keys; give one at a time';
  if (key && parseSshKey(key)) return undefined;
  if (/^\S+-cert-v01@openssh\.com\s/.test(text)) return 'is a certificate; give the public key that it certifies';
  if (/BEGIN (?:RSA )?PUBLIC KEY/.test(text)) return 'is in PEM form; convert it with "ssh-keygen -i -m PKCS8 -f FILE"';
  const advice = TYPES.has(text.split(/\s/, 1)[0] ?? '')
    ? '; this one is cut short or damaged, so copy all of it again'
    : '';
  return `must be one OpenSSH public key, such as "ssh-ed25519 AAAA..."${advice}`;
}

export const sshKeyField = z.string().transform((pasted, context) => {
  const text = pasted.length > MAX_KEY_LENGTH ? pasted : unquote(withoutMailQuoting(pasted));
  const key = text.length > MAX_KEY_LENGTH ? undefined : parsePastedKey(text);
  const fault = faultOf(text, key);
  if (fault) context.addIssue(fault);
  return key ?? z.NEVER;
});

/** The usable keys in a peer's answer to an SSH share. */
export function readRecipientKeys(answer: unknown): string[] {
  const given = z.object({ recipientPublicKeys: z.unknown() }).safeParse(answer).data?.recipientPublicKeys;
  const keys = [given].flat().flatMap((key) => (typeof key === 'string' && parseSshKey(key)) || []);
  return [...new Set(keys)].slice(0, MAX_RECIPIENT_KEYS);
}
