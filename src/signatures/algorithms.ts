import { constants, type KeyObject, type SigningOptions, sign, verify } from 'node:crypto';

interface Algorithm {
  /** The name in the HTTP Signature Algorithms registry, where it has one. */
  readonly httpName?: string;
  readonly hash: string | null;
  readonly fits: (key: KeyObject) => boolean;
  readonly options?: SigningOptions;
}

const [MIN_RSA_BITS, MAX_RSA_BITS] = [2048, 8192];
/** The upper bounds keep whoever publishes a key from choosing what a verification costs us. */
function isRsa({ asymmetricKeyType, asymmetricKeyDetails }: KeyObject): boolean {
  const { modulusLength: bits = 0, publicExponent = 0n } = asymmetricKeyDetails ?? {};
  return asymmetricKeyType === 'rsa' && bits >= MIN_RSA_BITS && bits <= MAX_RSA_BITS && publicExponent < 2n ** 32n;
}
const onCurve = (curve: string) => (key: KeyObject) => key.asymmetricKeyDetails?.namedCurve === curve;

const ed25519: Algorithm = { httpName: 'ed25519', hash: null, fits: (key) => key.asymmetricKeyType === 'ed25519' };
const rawEcdsa = { dsaEncoding: 'ieee-p1363' } as const;
// RFC 9421 fixes the salt at 64 bytes. Node's default, which the signature library keeps, is the longest that fits.
const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 64 };

const ALGORITHMS = {
  EdDSA: ed25519,
  Ed25519: ed25519,
  ES256: { httpName: 'ecdsa-p256-sha256', hash: 'sha256', fits: onCurve('prime256v1'), options: rawEcdsa },
  ES384: { httpName: 'ecdsa-p384-sha384', hash: 'sha384', fits: onCurve('secp384r1'), options: rawEcdsa },
  RS256: { httpName: 'rsa-v1_5-sha256', hash: 'sha256', fits: isRsa },
  RS384: { hash: 'sha384', fits: isRsa },
  RS512: { hash: 'sha512', fits: isRsa },
  PS512: { httpName: 'rsa-pss-sha512', hash: 'sha512', fits: isRsa, options: pss },
} satisfies Record<string, Algorithm>;

/** A JOSE algorithm name that we accept. None is symmetric. */
export type KeyAlgorithm = keyof typeof ALGORITHMS;

/** A public or private key with its published id and algorithm. */
export interface Key {
  readonly id: string;
  readonly alg: KeyAlgorithm;
  readonly material: KeyObject;
  /** Of a private key that also verifies. Kept, because jose imports each `KeyObject` only once. */
  readonly publicHalf?: KeyObject;
}

export function isKeyAlgorithm(name: string): name is KeyAlgorithm {
  return Object.hasOwn(ALGORITHMS, name);
}

export function algorithmOf(name: KeyAlgorithm): Algorithm {
  return ALGORITHMS[name];
}

export function signBytes(key: Key, data: Uint8Array): Buffer {
  const { hash, options } = algorithmOf(key.alg);
  return sign(hash, data, { key: key.material, ...options });
}

/** The same on the thread pool. */
export function signBytesInPool(key: Key, data: Uint8Array): Promise<Buffer> {
  const { hash, options } = algorithmOf(key.alg);
  return new Promise((resolve, reject) => {
    sign(hash, data, { key: key.material, ...options }, (error, value) => (error ? reject(error) : resolve(value)));
  });
}

export function verifyBytes(key: Key, data: Uint8Array, signature: Uint8Array): boolean {
  const { hash, options } = algorithmOf(key.alg);
  try {
    return verify(hash, data, { key: key.material, ...options }, signature);
  } catch {
    // An ECDSA signature of the wrong length throws.
    return false;
  }
}

/** The same as `verifyBytes`, on the thread pool. */
export function verifyBytesInPool(key: Key, data: Uint8Array, signature: Uint8Array): Promise<boolean> {
  const { hash, options } = algorithmOf(key.alg);
  return new Promise<boolean>((resolve) => {
    verify(hash, data, { key: key.material, ...options }, signature, (error, valid) => resolve(!error && valid));
  }).catch(() => false);
}
