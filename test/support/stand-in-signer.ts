// A peer's side of RFC 9421, on node:crypto alone, so that a mistake in `src` cannot cancel itself out.
import { constants, createHash, generateKeyPairSync, sign, verify } from 'node:crypto';
import { readKeySet, readSignature, verifySignature } from '../../src/signatures/index.js';

export const NOW = new Date('2026-03-01T12:00:00Z');
export const CREATED = NOW.getTime() / 1000;
export const TARGET = 'https://receiver.example/ocm/shares';
export const COVERED = ['@method', '@target-uri', 'content-digest', 'content-length'];

const once = (make) => {
  let made: unknown;
  return () => (made ??= make());
};
const edwards = once(() => generateKeyPairSync('ed25519'));
const rsa = once(() => generateKeyPairSync('rsa', { modulusLength: 2048 }));
const curve = (namedCurve) => once(() => generateKeyPairSync('ec', { namedCurve }));
const raw = { dsaEncoding: 'ieee-p1363' };
const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 64 };

export const ALGORITHMS = {
  EdDSA: { pair: edwards, hash: null, httpName: 'ed25519' },
  Ed25519: { pair: edwards, hash: null, httpName: 'ed25519' },
  ES256: { pair: curve('P-256'), hash: 'sha256', httpName: 'ecdsa-p256-sha256', options: raw },
  ES384: { pair: curve('P-384'), hash: 'sha384', httpName: 'ecdsa-p384-sha384', options: raw },
  RS256: { pair: rsa, hash: 'sha256', httpName: 'rsa-v1_5-sha256' },
  RS384: { pair: rsa, hash: 'sha384' },
  RS512: { pair: rsa, hash: 'sha512' },
  PS512: { pair: rsa, hash: 'sha512', httpName: 'rsa-pss-sha512', options: pss },
};

export const ownKey = (alg = 'EdDSA') => ({ id: 'k1', alg, material: ALGORITHMS[alg].pair().privateKey });
export const jwkOf = (alg = 'EdDSA') => ({
  ...ALGORITHMS[alg].pair().publicKey.export({ format: 'jwk' }),
  kid: 'k1',
  alg,
});
export const digestOf = (body, bits = 256) => `sha-${bits}=:${createHash(`sha${bits}`).update(body).digest('base64')}:`;
export const withHeaders = (request, headers) => ({ ...request, headers: { ...request.headers, ...headers } });

export function baseOf({ method, url, headers }, covered, input) {
  const values = { ...headers, '@method': method, '@target-uri': url };
  const lines = covered.map((name) => `"${name}": ${values[name]}\n`);
  return Buffer.from(`${lines.join('')}"@signature-params": ${input}`, 'latin1');
}

/** A request as a peer would sign it. */
export function signed({
  alg = 'EdDSA',
  label = 'sig1',
  covered = COVERED,
  parameters = `;created=${CREATED};keyid="k1";tag="ocm"`,
  url = TARGET,
  body = Buffer.from('{"name":"thesis.pdf"}'),
  headers = {},
  options = {},
} = {}) {
  const request = {
    method: 'POST',
    url,
    body,
    headers: { 'content-digest': digestOf(body), 'content-length': String(body.length), ...headers },
  };
  const input = `(${covered.map((name) => `"${name}"`).join(' ')})${parameters}`;
  const algorithm = ALGORITHMS[alg];
  const key = { key: algorithm.pair().privateKey, ...algorithm.options, ...options };
  const value = sign(algorithm.hash, baseOf(request, covered, input), key).toString('base64');
  return withHeaders(request, { 'signature-input': `${label}=${input}`, signature: `${label}=:${value}:` });
}

/** One request that carries the signatures of all these. */
export function together(...requests) {
  const joined = (name) => requests.map(({ headers }) => headers[name]).join(', ');
  return withHeaders(requests[0], { 'signature-input': joined('signature-input'), signature: joined('signature') });
}

export function peerVerifiesBytes(alg, data, signature) {
  const { hash, pair, options } = ALGORITHMS[alg];
  return verify(hash, data, { key: pair().publicKey, ...options }, signature);
}

/** Whether a strict peer takes a request that we signed. */
export function peerVerifies(request, alg = 'EdDSA') {
  const [, input, names] = /^ocm=(\((.*?)\).*)$/.exec(request.headers['signature-input']);
  const [, value] = /^ocm=:(.*):$/.exec(request.headers.signature);
  const base = baseOf(request, names.replaceAll('"', '').split(' '), input);
  return (
    request.headers['content-digest'] === digestOf(request.body) &&
    peerVerifiesBytes(alg, base, Buffer.from(value, 'base64'))
  );
}

/** Runs both steps of our verifier. */
export function receive(request, { keys = [jwkOf()], now = NOW } = {}) {
  const signature = readSignature(request, now);
  if (!signature) return 'unsigned';
  verifySignature(signature, readKeySet({ keys }));
  return 'verified';
}
