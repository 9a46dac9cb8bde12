// Most of these rules are ones that the signature library, left to itself, would get wrong.
import { constants } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { readSignature, signRequest } from '../../src/signatures/index.js';
import {
  COVERED,
  CREATED,
  digestOf,
  jwkOf,
  NOW,
  ownKey,
  peerVerifies,
  receive,
  signed,
  TARGET,
  together,
  withHeaders,
} from '../support/stand-in-signer.js';
import { problem, problemOf } from './outcome.js';

const refusalOf = (request, options = {}) => problemOf(() => receive(request, options));
const refusal = (words) => problem('unauthenticated', words);
const untagged = `;created=${CREATED};keyid="k1"`;
const forged = (label) => withHeaders(signed({ label }), { signature: `${label}=:${'A'.repeat(86)}==:` });

async function ours({ url = TARGET, alg = 'EdDSA', coverDate = false } = {}) {
  const request = { method: 'POST', url: new URL(url), contentType: 'application/json', body: Buffer.from('"é"') };
  return { ...request, url, headers: await signRequest(request, ownKey(alg), { now: NOW, coverDate }) };
}

describe('picking the signature', () => {
  test('a valid signature beside an invalid OCM one does not rescue it, in either order', () => {
    const other = signed({ label: 'proxy', parameters: untagged });
    expect(refusalOf(together(forged('sig1'), other))).toEqual(refusal('does not verify'));
    expect(refusalOf(together(other, forged('sig1')))).toEqual(refusal('does not verify'));
  });

  test('two tagged signatures are refused, even if both are valid', () => {
    expect(refusalOf(together(signed({ label: 'a' }), signed({ label: 'b' })))).toEqual(refusal('more than one'));
  });

  test('the label ocm serves when no signature is tagged, and gives way to a tag', () => {
    const labelled = signed({ label: 'ocm', parameters: untagged });
    expect(receive(labelled)).toBe('verified');
    expect(refusalOf(together(labelled, forged('sig1')))).toEqual(refusal('does not verify'));
  });

  test('a hundred other signatures leave one key id to look up', () => {
    const others = Array.from({ length: 100 }, (_, n) => signed({ label: `s${n}`, parameters: `;keyid="other${n}"` }));
    const request = together(...others.slice(0, 50), signed(), ...others.slice(50));
    expect(readSignature(request, NOW).keyId).toBe('k1');
    expect(receive(request)).toBe('verified');
  });

  test('a request with no OCM signature is unsigned', () => {
    expect(receive({ ...signed(), headers: {} })).toBe('unsigned');
    expect(receive(signed({ parameters: untagged }))).toBe('unsigned');
    expect(receive(signed({ label: 'ocm0', parameters: untagged }))).toBe('unsigned');
    expect(receive(signed({ label: 'ocm', parameters: `${untagged};tag="cdn"` }))).toBe('unsigned');
  });

  test('headers copied out of a Fetch request are read as signed', () => {
    const request = signed();
    expect(receive({ ...request, headers: Object.fromEntries(new Headers(request.headers)) })).toBe('verified');
  });

  test('a Headers object is a mistake of the caller, and never passes for unsigned', () => {
    const request = forged('sig1');
    expect(() => receive({ ...request, headers: new Headers(request.headers) })).toThrow(TypeError);
  });
});

describe('every failure is the same kind of refusal', () => {
  test.each([
    ['an unknown key', signed({ parameters: `;created=${CREATED};keyid="k2";tag="ocm"` }), 'no usable key'],
    ['no key id', signed({ parameters: `;created=${CREATED};tag="ocm"` }), 'no keyid'],
    ['an alg that is no string', signed({ parameters: `${untagged};alg=ed25519;tag="ocm"` }), 'not a string'],
    ['a bad signature', forged('sig1'), 'does not verify'],
    ['a malformed Signature', withHeaders(signed(), { signature: 'sig1=:' }), 'malformed'],
    ['a malformed Signature-Input', withHeaders(signed(), { 'signature-input': 'sig1=(' }), 'malformed'],
    ['an input that is no list', withHeaders(signed(), { 'signature-input': 'ocm=1' }), 'malformed'],
    ['no Signature', withHeaders(signed(), { signature: undefined }), 'no signature labelled sig1'],
    ['no Signature-Input', withHeaders(signed(), { 'signature-input': undefined }), 'without Signature-Input'],
    ['a covered header that is absent', signed({ covered: [...COVERED, 'date'] }), 'lacks one of'],
  ])('%s', (_, request, words) => {
    expect(refusalOf(request)).toEqual(refusal(words));
  });

  test('a refusal quotes only a little of what a stranger sent', () => {
    const request = withHeaders(signed({ label: 'x'.repeat(8000) }), { signature: undefined });
    expect(refusalOf(request).message.length).toBeLessThan(400);
  });

  test('a refusal leaves out the query, which may hold a token', () => {
    const { message } = refusalOf({ ...signed(), url: `${TARGET}?token=hush` });
    expect(message).toContain(TARGET);
    expect(message).not.toContain('hush');
  });
});

describe('covered components', () => {
  test('an empty list is refused', () => {
    expect(refusalOf(signed({ covered: [] }))).toEqual(refusal('must cover'));
  });

  test.each(COVERED)('%s is required', (name) => {
    const covered = COVERED.filter((other) => other !== name);
    expect(refusalOf(signed({ covered }))).toEqual(refusal(`must cover ${name}`));
  });

  test.each([
    ['@method', 'twice'],
    ['Date', 'invalid name'],
    ['@signature-params', 'invalid name'],
  ])('a further "%s" is refused', (name, words) => {
    expect(refusalOf(signed({ covered: [...COVERED, name], headers: { date: 'today' } }))).toEqual(refusal(words));
  });

  test('a component with a date parameter beyond any calendar is refused', () => {
    const request = signed();
    const input = request.headers['signature-input'].replace(')', ' "date";at=@999999999999999)');
    expect(refusalOf(withHeaders(request, { 'signature-input': input }))).toEqual(refusal(''));
  });

  test('components and parameters count in the order in which they came', () => {
    const parameters = `;tag="ocm";nonce="n";keyid="k1";created=${CREATED}`;
    const covered = ['date', ...COVERED.toReversed()];
    expect(receive(signed({ covered, parameters, headers: { date: NOW.toUTCString() } }))).toBe('verified');
  });

  test('the target counts exactly as it arrived', () => {
    const url = 'https://receiver.example/ocm/../ocm/%73hares?';
    expect(receive(signed({ url }))).toBe('verified');
    expect(refusalOf({ ...signed(), url })).toEqual(refusal('does not verify'));
  });

  test('a body that a proxy sent on in chunks still has its length', () => {
    expect(receive(withHeaders(signed(), { 'content-length': undefined }))).toBe('verified');
  });
});

describe('time', () => {
  const aged = (seconds) => ({ now: new Date(NOW.getTime() + seconds * 1000) });

  test.each([300, 250, 0, -2, -60])('an age of %i s is accepted', (age) => {
    expect(receive(signed(), aged(age))).toBe('verified');
  });

  test.each([
    [301, '301 s old'],
    [365 * 24 * 3600, 's old'],
    [-61, '61 s ahead'],
  ])('an age of %i s is refused', (age, words) => {
    expect(refusalOf(signed(), aged(age))).toEqual(refusal(words));
  });

  test.each(['', ';created="abc"', `;created="${CREATED}"`, `;created=${CREATED}.5`, ';created'])(
    'created must be an integer, unlike in "%s"',
    (created) => {
      expect(refusalOf(signed({ parameters: `${created};keyid="k1";tag="ocm"` }))).toEqual(refusal('"created"'));
    },
  );

  test('expires is honoured', () => {
    const request = signed({ parameters: `${untagged};expires=${CREATED + 10};tag="ocm"` });
    expect(receive(request, aged(10))).toBe('verified');
    expect(refusalOf(request, aged(11))).toEqual(refusal('expired'));
  });
});

describe('the body', () => {
  const { body } = signed();
  const digested = (digest) => signed({ headers: { 'content-digest': digest } });

  test('a changed body is refused before any key is needed', () => {
    const request = { ...signed(), body: Buffer.from(body).reverse() };
    expect(problemOf(() => readSignature(request, NOW))).toEqual(refusal('does not match'));
  });

  test('sha-512 serves too, and unknown digests are skipped', () => {
    expect(receive(digested(`md5=:AAAA:, ${digestOf(body, 512)}`))).toBe('verified');
  });

  test('every recognised digest must match, and there must be one', () => {
    expect(refusalOf(digested(`${digestOf(body)}, ${digestOf('other', 512)}`))).toEqual(refusal('sha-512'));
    expect(refusalOf(digested('sha-256=1'))).toEqual(refusal('does not match'));
    expect(refusalOf(digested('md5=:AAAA:'))).toEqual(refusal('holds no'));
    expect(refusalOf(digested(undefined))).toEqual(refusal('holds no'));
  });
});

describe('what we send', () => {
  const required = '"@method" "@target-uri" "content-digest" "content-length"';
  const parameters = `;created=${CREATED};keyid="k1";alg="ed25519";tag="ocm"`;

  test('has the label and the tag, and no expiry', async () => {
    expect((await ours()).headers['signature-input']).toBe(`ocm=(${required})${parameters}`);
  });

  test('names every header once and in lower case, and counts the length in bytes', async () => {
    const { headers, body } = await ours();
    expect(headers).toEqual({
      'content-type': 'application/json',
      'content-length': '4',
      'content-digest': digestOf(body),
      date: 'Sun, 01 Mar 2026 12:00:00 GMT',
      'signature-input': expect.any(String),
      signature: expect.stringMatching(/^ocm=:[^,]+:$/),
    });
  });

  test('covers the date on request', async () => {
    const request = await ours({ coverDate: true });
    expect(request.headers['signature-input']).toBe(`ocm=(${required} "date")${parameters}`);
    expect(peerVerifies(request)).toBe(true);
  });

  test('covers the URL as it goes on the wire', async () => {
    const request = await ours({ url: 'https://Receiver.Example:443/x/../ocm/shares?a=1#part' });
    expect(peerVerifies({ ...request, url: `${TARGET}?a=1` })).toBe(true);
  });

  test('RSA-PSS has a salt of 64 bytes, in both directions', async () => {
    expect(peerVerifies(await ours({ alg: 'PS512' }), 'PS512')).toBe(true);
    const longSalt = signed({ alg: 'PS512', options: { saltLength: constants.RSA_PSS_SALTLEN_MAX_SIGN } });
    expect(refusalOf(longSalt, { keys: [jwkOf('PS512')] })).toEqual(refusal('does not verify'));
  });
});

test('a signature may cover 32 components, and no more', () => {
  const covering = (count) => {
    const extra = Array.from({ length: count - COVERED.length }, (_, n) => `x-${n}`);
    return signed({ covered: [...COVERED, ...extra], headers: Object.fromEntries(extra.map((name) => [name, 'y'])) });
  };
  expect(receive(covering(32))).toBe('verified');
  expect(refusalOf(covering(33))).toEqual(refusal('more than 32'));
});
