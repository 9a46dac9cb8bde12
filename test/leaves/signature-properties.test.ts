import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Problem } from '../../src/ocm/index.js';
import { selectInput, signatureValue } from '../../src/signatures/fields.js';
import { signRequest } from '../../src/signatures/index.js';
import {
  COVERED,
  digestOf,
  NOW,
  ownKey,
  peerVerifies,
  receive,
  signed,
  withHeaders,
} from '../support/stand-in-signer.js';
import { problem, problemOf, SEEDED } from './outcome.js';

const bodies = fc.uint8Array({ maxLength: 200 }).map((bytes) => Buffer.from(bytes));
const urls = fc.tuple(fc.webPath(), fc.webQueryParameters()).map(([path, query]) => {
  const url = new URL('https://receiver.example');
  url.pathname = path;
  url.search = query;
  return url.href;
});
const headers = { date: NOW.toUTCString(), 'content-type': 'application/json' };
const covered = [...COVERED, ...Object.keys(headers)];
const requests = fc.record({ url: urls, body: bodies }).map((parts) => signed({ ...parts, covered, headers }));

const expectRefused = (request) => expect(problemOf(() => receive(request))).toEqual(problem('unauthenticated'));

test('whatever we sign, a peer verifies, and so do we', async () => {
  const roundTrip = fc.asyncProperty(urls, bodies, fc.boolean(), async (url, body, coverDate) => {
    const unsigned = { method: 'POST', url: new URL(url), contentType: 'application/json', body };
    const headers = await signRequest(unsigned, ownKey(), { now: NOW, coverDate });
    expect(peerVerifies({ ...unsigned, url, headers })).toBe(true);
    expect(receive({ ...unsigned, url, headers })).toBe('verified');
  });
  await fc.assert(roundTrip, SEEDED);
});

test('whatever a peer signs, we verify', () => {
  fc.assert(
    fc.property(requests, (request) => {
      expect(receive(request)).toBe('verified');
    }),
    SEEDED,
  );
});

test('another body is refused, even with a digest and a length to match', () => {
  const tampering = fc.property(requests, bodies, (request, body) => {
    fc.pre(!body.equals(request.body));
    expectRefused({ ...request, body });
    const matching = { 'content-digest': digestOf(body), 'content-length': String(body.length) };
    expectRefused(withHeaders({ ...request, body }, matching));
  });
  fc.assert(tampering, SEEDED);
});

test('another URL or method is refused', () => {
  const tampering = fc.property(requests, urls, fc.constantFrom('GET', 'PUT', 'DELETE'), (request, url, method) => {
    fc.pre(url !== request.url);
    expectRefused({ ...request, url });
    expectRefused({ ...request, url: request.url.replace('receiver', 'bystander') });
    expectRefused({ ...request, method });
  });
  fc.assert(tampering, SEEDED);
});

test.each(covered.filter((name) => !name.startsWith('@')))('another %s is refused', (name) => {
  const tampering = fc.property(requests, fc.oneof(fc.string(), fc.nat().map(String)), (request, value) => {
    fc.pre(value.trim() !== request.headers[name]);
    expectRefused(withHeaders(request, { [name]: value }));
  });
  fc.assert(tampering, SEEDED);
});

// Random text rarely gets past the parser, so most junk is made of pieces of the grammar.
const item = fc.constantFrom(
  ...['1', '-0', '1.5', '999999999999.999', '999999999999999', '@1', '@999999999999999', '?0', 'ocm', '*', '::'],
  ...[
    ':AAAA:',
    ':A:',
    '""',
    '"ocm"',
    '"k1"',
    '"\\""',
    '%"%c3%a9"',
    '%"%ff"',
    '%"%00"',
    '"date"',
    '"@status"',
    '"@query-param"',
  ],
);
const key = fc.constantFrom('tag', 'keyid', 'alg', 'created', 'expires', 'sf', 'bs', 'key', 'req', 'name');
const parameter = fc.tuple(key, item).map(([name, value]) => `;${name}=${value}`);
const member = fc.tuple(item, fc.array(parameter, { maxLength: 2 })).map((parts) => parts.flat().join(''));
const label = fc.constantFrom('sig1', 'ocm', 'sha-256', 'sha-512');
const value = fc.oneof(
  member,
  fc.array(member, { maxLength: 3 }).map((members) => `(${members.join(' ')})`),
);
const entry = fc.tuple(label, value).map((parts) => parts.join('='));
const junk = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.array(entry).map((entries) => entries.join(', ')),
);

function outcomeOf(request) {
  try {
    return receive(request);
  } catch (error) {
    return error instanceof Problem ? error.code : error;
  }
}

test.each(['signature', 'signature-input', 'content-digest'])('junk in %s is refused or counts as unsigned', (name) => {
  const request = signed();
  const allowed = name === 'signature-input' ? ['unauthenticated', 'unsigned'] : ['unauthenticated'];
  const replacing = fc.property(junk, (text) => {
    expect(allowed).toContain(outcomeOf(withHeaders(request, { [name]: text })));
  });
  fc.assert(replacing, SEEDED);
});

test('junk spliced into a valid Signature-Input is refused or counts as unsigned', () => {
  const request = signed();
  const input = request.headers['signature-input'];
  const inputs = fc.oneof(
    member.map((text) => input.replace(')', () => ` ${text})`)),
    parameter.map((text) => input + text),
    fc.nat(input.length - 1).map((at) => input.slice(0, at) + input.slice(at + 1)),
  );
  const splicing = fc.property(inputs, (text) => {
    // A parameter that repeats with the same value changes nothing.
    fc.pre(![`${input};tag="ocm"`, `${input};keyid="k1"`].includes(text));
    expect(['unauthenticated', 'unsigned']).toContain(outcomeOf(withHeaders(request, { 'signature-input': text })));
  });
  fc.assert(splicing, { ...SEEDED, numRuns: 2000 });
});

/** A space in front changes nothing, but leaves the field to the library. */
function expectReadAlike(read, text) {
  const outcome = (field) => {
    try {
      return read(field);
    } catch (error) {
      return error instanceof Problem ? error.message : error;
    }
  };
  expect(outcome(text)).toEqual(outcome(` ${text}`));
}

test('a plain Signature-Input is read just as the library reads it', () => {
  const name = fc.oneof(
    { weight: 12, arbitrary: fc.constantFrom(...covered).map((text) => `"${text}"`) },
    fc.constantFrom('"@signature-params"', '"Date"', '"date";bs', '""', 'date', ' "date"'),
  );
  const text = fc.string({ maxLength: 6 }).map((content) => `"${content}"`);
  const number = fc.oneof(fc.nat().map(String), fc.constantFrom('007', '0', '9'.repeat(15), '9'.repeat(16)));
  const pair = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(key, fc.oneof(text, number)).map(([name, value]) => `;${name}=${value}`) },
    fc.constantFrom(';tag="ocm"', ';keyid="a;tag="', ';keyid="a=b"'),
    parameter,
  );
  const inputs = fc
    .tuple(label, fc.array(name, { maxLength: 5 }), fc.array(pair, { maxLength: 4 }))
    .map(([label, names, pairs]) => `${label}=(${names.join(' ')})${pairs.join('')}`);
  fc.assert(
    fc.property(inputs, (input) => expectReadAlike(selectInput, input)),
    { ...SEEDED, numRuns: 3000 },
  );
});

test('a plain Signature is read just as the library reads it', () => {
  const content = fc.oneof(fc.base64String(), fc.string({ unit: fc.constantFrom(...'Az9+/=-_: ') }));
  const alike = fc.property(label, content, (name, text) =>
    expectReadAlike((field) => signatureValue(field, 'ocm'), `${name}=:${text}:`),
  );
  fc.assert(alike, { ...SEEDED, numRuns: 1000 });
});
