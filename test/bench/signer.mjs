// A caller's key and its two ways to sign, on node:crypto alone.
import { generateKeyPairSync, hash, randomUUID, sign } from 'node:crypto';
import { wireRequest } from './load.mjs';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
const now = () => Math.floor(Date.now() / 1000);

export function newSigner(kid) {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const signed = (text, encoding) => sign(null, Buffer.from(text), privateKey).toString(encoding);
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, alg: 'Ed25519', use: 'sig' },

    /** A form with an RFC 9421 signature. */
    signedForm(url, fields) {
      const body = new URLSearchParams(fields).toString();
      const digest = `sha-256=:${hash('sha256', body, 'base64')}:`;
      const covered = {
        '@method': 'POST',
        '@target-uri': url,
        'content-digest': digest,
        'content-length': body.length,
        date: new Date().toUTCString(),
      };
      const names = Object.keys(covered).map((name) => `"${name}"`);
      const input = `(${names.join(' ')});created=${now()};keyid="${kid}";alg="ed25519";tag="ocm"`;
      const lines = Object.entries({ ...covered, '@signature-params': input }).map(([name, is]) => `"${name}": ${is}`);
      const signature = `ocm=:${signed(lines.join('\n'), 'base64')}:`;
      const headers = {
        ...FORM,
        date: covered.date,
        'content-digest': digest,
        'signature-input': `ocm=${input}`,
        signature,
      };
      return wireRequest('POST', url, headers, body);
    },

    /** A form with a `private_key_jwt` assertion, which is good for one use. */
    assertedForm(url, client, fields) {
      const claims = { iss: client, sub: client, aud: new URL(url).origin, jti: randomUUID(), exp: now() + 300 };
      const text = `${encode({ alg: 'Ed25519', kid })}.${encode(claims)}`;
      const form = new URLSearchParams({
        ...fields,
        client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
        client_assertion: `${text}.${signed(text, 'base64url')}`,
      });
      return wireRequest('POST', url, FORM, form.toString());
    },
  };
}
