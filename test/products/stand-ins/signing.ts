// Both signature schemes as the products do them, on node:crypto alone.
import { createPublicKey, generateKeyPairSync, hash, sign, verify } from 'node:crypto';
import { call, need } from './server.js';

/** Slow to make, so all stand-ins share one. */
export const RSA = generateKeyPairSync('rsa', { modulusLength: 2048 });
export const RSA_PEM = RSA.publicKey.export({ type: 'spki', format: 'pem' });

const CAVAGE_HEADERS = ['(request-target)', 'content-length', 'date', 'digest', 'host'];

function cavageText(names, url, headers) {
  const { pathname, search } = new URL(url);
  const values = { ...headers, '(request-target)': `post ${pathname}${search}` };
  return Buffer.from(names.map((name) => `${name}: ${values[name]}`).join('\n'));
}

export function cavageHeaders({ url, body }, { keyId, now, bits = 512, names = CAVAGE_HEADERS, host = undefined }) {
  const headers = { date: now.toUTCString(), digest: `SHA-${bits}=${hash(`sha${bits}`, body, 'base64')}` };
  const text = cavageText(names, url, { ...headers, 'content-length': body.length, host: host ?? new URL(url).host });
  const value = sign(`sha${bits}`, text, RSA.privateKey).toString('base64');
  const signature = `keyId="${keyId}",algorithm="rsa-sha${bits}",headers="${names.join(' ')}",signature="${value}"`;
  return { ...headers, signature };
}

/** Nextcloud's check. `publicKeyOf` gives the `publicKey` that a host publishes. Returns the signer's host. */
export async function cavageSigner({ url, headers, body }, now, publicKeyOf) {
  const [, kind, digest] = need(/^SHA-(256|512)=([^,]+)$/.exec(headers.digest ?? ''), 400, 'no usable Digest');
  need(hash(`sha${kind}`, body, 'base64') === digest, 400, 'wrong Digest');
  need(now - Date.parse(headers.date) <= 300_000, 400, 'stale Date');
  const given = Object.fromEntries(
    headers.signature.split(',').map((part) => /^(\w+)="(.*)"$/.exec(part)?.slice(1) ?? []),
  );
  need(given.keyId && given.algorithm && given.headers && given.signature, 400, 'malformed Signature');
  const listed = given.headers.split(' ');
  for (const name of CAVAGE_HEADERS.slice(1)) need(listed.includes(name), 400, `${name} is not signed`);
  const { host } = new URL(given.keyId);
  const published = await publicKeyOf(host);
  need(published?.keyId === given.keyId, 400, 'the keyId is not the published one');
  const text = cavageText([...new Set(['(request-target)', ...listed])], url, headers);
  const algorithm = given.algorithm === 'rsa-sha512' ? 'sha512' : 'sha256';
  need(verify(algorithm, text, published.publicKeyPem, Buffer.from(given.signature, 'base64')), 400, 'bad signature');
  return host;
}

const COMPONENTS = ['@method', '@target-uri', 'content-digest', 'content-length'];
const EDWARDS = { digest: null, name: 'ed25519' };
const ALGORITHMS = {
  EdDSA: EDWARDS,
  Ed25519: EDWARDS,
  ES256: { digest: 'sha256', name: 'ecdsa-p256-sha256' },
  RS256: { digest: 'sha256', name: 'rsa-v1_5-sha256' },
};
const dsaEncoding = 'ieee-p1363';
const contentDigest = (body) => `sha-256=:${hash('sha256', body, 'base64')}:`;

function signatureBase(names, url, headers, input) {
  const values = { ...headers, '@method': 'POST', '@target-uri': url };
  return Buffer.from(
    [...names.map((name) => `"${name}": ${values[name]}`), `"@signature-params": ${input}`].join('\n'),
  );
}

export function newKey(alg, kid) {
  const pair = alg === 'ES256' ? generateKeyPairSync('ec', { namedCurve: 'P-256' }) : generateKeyPairSync('ed25519');
  return { privateKey: pair.privateKey, jwk: { ...pair.publicKey.export({ format: 'jwk' }), kid, alg, use: 'sig' } };
}

/** RFC 9421. The `older` form has no tag, and covers `date`. */
export function messageHeaders({ url, body }, { key: { jwk, privateKey }, now, older = false, withAlg = false }) {
  const { digest, name } = ALGORITHMS[jwk.alg];
  const names = older ? [...COMPONENTS, 'date'] : COMPONENTS;
  const input = [
    `(${names.map((component) => `"${component}"`).join(' ')})`,
    `created=${Math.floor(now / 1000)}`,
    `keyid="${jwk.kid}"`,
    ...(withAlg ? [`alg="${name}"`] : []),
    ...(older ? [] : ['tag="ocm"']),
  ].join(';');
  const headers = { date: now.toUTCString(), 'content-digest': contentDigest(body) };
  const base = signatureBase(names, url, { ...headers, 'content-length': body.length }, input);
  const value = sign(digest, base, { key: privateKey, dsaEncoding }).toString('base64');
  return { ...headers, 'signature-input': `ocm=${input}`, signature: `ocm=:${value}:` };
}

/** Checks an RFC 9421 signature against the key set at `jwksUriOf(keyid)`, and returns its key id. */
export async function messageKeyId({ url, headers, body }, { now, older = false, status, jwksUriOf }) {
  const inputs = [...(headers['signature-input'] ?? '').matchAll(/([\w-]+)=(\((.*?)\)((?:;\w+=(?:"[^"]*"|\d+))*))/g)];
  const ours = inputs.filter(([, label, input]) => (older ? label === 'ocm' : input.includes(';tag="ocm"')));
  need(ours.length === 1, status, 'there must be one OCM signature');
  const [[, label, input, list, rest]] = ours;
  const { created, keyid, alg } = Object.fromEntries(
    [...rest.matchAll(/;(\w+)="?([^";]*)/g)].map((pair) => pair.slice(1)),
  );
  const names = list.split(' ').map((name) => JSON.parse(name));
  for (const name of older ? [...COMPONENTS, 'date'] : COMPONENTS)
    need(names.includes(name), status, `${name} is not signed`);
  const age = now / 1000 - Number(created);
  need(age <= 300 && age >= -60, status, 'created is out of range');
  need(headers['content-digest'] === contentDigest(body), status, 'wrong Content-Digest');
  const { keys } = (await call(await jwksUriOf(keyid))).json;
  const jwk = need(
    keys.find(({ kid }) => kid === keyid),
    status,
    'unknown keyid',
  );
  const { digest, name } = need(ALGORITHMS[jwk.alg], status, 'the key has no usable alg');
  need(alg === undefined || alg === name, status, 'alg disagrees with the key');
  const value = Buffer.from(new RegExp(`${label}=:(.*?):`).exec(headers.signature)[1], 'base64');
  const key = { key: createPublicKey({ key: jwk, format: 'jwk' }), dsaEncoding };
  need(verify(digest, signatureBase(names, url, headers, input), key, value), status, 'bad signature');
  return keyid;
}
