import { createHash, createPublicKey } from 'node:crypto';
import ssh2, { type ParsedKey, type PublicKeyAuthContext } from 'ssh2';
import { Problem } from '../../ocm/index.js';
import type { ProtocolEntry } from '../../protocol-server/index.js';

/** Nothing else may reach ssh2's parser, which also reads private keys and certificates. */
const PUBLIC_KEY = /^(?:ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(?:256|384|521)) [A-Za-z0-9+/]+=*(?= |$)/;
const LEAST_RSA_BITS = 2048;

function parse(text: string): ParsedKey | undefined {
  const key = ssh2.utils.parseKey(text);
  return key instanceof Error ? undefined : key;
}

export function generateHostKey(): string {
  const key = ssh2.utils.generateKeyPairSync('ed25519').private;
  // ssh2 drops a leading zero byte from one key in 256, and then cannot read it.
  return parse(key) ? key : generateHostKey();
}

/** As OpenSSH shows it. */
export function fingerprintOf(hostKey: string): string {
  const key = parse(hostKey);
  if (!key?.isPrivateKey())
    throw new Problem('unavailable', 'ssh-host-key in the data folder is not a private SSH key');
  return `SHA256:${createHash('sha256').update(key.getPublicSSH()).digest('base64').replace(/=+$/, '')}`;
}

function readPublicKey(given: unknown, bytes: Buffer): ParsedKey | undefined {
  const [text] = (typeof given === 'string' && PUBLIC_KEY.exec(given)) || [];
  try {
    const key = text ? parse(text) : undefined;
    // Compared first, since a key's details can be dear to read.
    if (!key?.getPublicSSH().equals(bytes)) return undefined;
    const bits = createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength;
    return bits !== undefined && bits < LEAST_RSA_BITS ? undefined : key;
  } catch {
    return undefined;
  }
}

/** The recipient's key with these bytes. One that cannot be read opens nothing, and spoils none of the others. */
export function recipientKey(entry: ProtocolEntry, bytes: Buffer): ParsedKey | undefined {
  return [entry.recipientPublicKeys]
    .flat()
    .map((given) => readPublicKey(given, bytes))
    .find(Boolean);
}

export function isSignedBy(key: ParsedKey, { blob, signature, hashAlgo }: PublicKeyAuthContext): boolean {
  // RSA without a named hash means SHA-1.
  if (!blob || !signature || (key.type === 'ssh-rsa' && !hashAlgo)) return false;
  // Whatever its type says, `verify` returns an Error for a malformed signature.
  return key.verify(blob, signature, hashAlgo) === true;
}
