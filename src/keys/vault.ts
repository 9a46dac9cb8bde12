import { createSecretKey, hash, hkdfSync, type KeyObject, randomBytes } from 'node:crypto';
import { compactDecrypt } from 'jose/jwe/compact/decrypt';
import { CompactEncrypt } from 'jose/jwe/compact/encrypt';

/** Encrypts what must be read again later, as a compact JWE under a key derived from `OCM_SECRET_KEY`. */
export interface Vault {
  seal(text: string): Promise<string>;
  open(sealed: string): Promise<string>;
}

export function createVault(secretKey: string): Vault {
  const key: KeyObject = createSecretKey(Buffer.from(hkdfSync('sha256', secretKey, '', 'ocm-frontdoor at rest', 32)));
  return {
    seal: (text) =>
      new CompactEncrypt(Buffer.from(text)).setProtectedHeader({ alg: 'dir', enc: 'A256GCM' }).encrypt(key),
    open: async (sealed) => Buffer.from((await compactDecrypt(sealed, key)).plaintext).toString(),
  };
}

/** 256 random bits in 64 characters, which is as many as Nextcloud stores. Hex, so none looks like a command's flag. */
export function newSecret(): string {
  return randomBytes(32).toString('hex');
}

/** What a secret is looked up and compared by. */
export function hashSecret(secret: string): Buffer {
  return hash('sha256', secret, 'buffer');
}
