// Generated requests. Where a value could be taken for a server, it names one of the test's own or none at all.
import { generateKeyPairSync, sign } from 'node:crypto';
import fc from 'fast-check';
import { digestOf, signed } from '../support/stand-in-signer.js';
import { targetOf } from './examples.js';

const NAMES_A_PLACE = /ur[il]|domain|server|provider$|owner$|sender$|with$|invite|address|userId|groupId|api$|host/i;
const STRANGER = generateKeyPairSync('ed25519').privateKey;
const METHODS = 'GET HEAD POST PUT PATCH DELETE OPTIONS TRACE PROPFIND MKCOL MOVE COPY LOCK REPORT'.split(' ');

const edges = fc.constantFrom(
  ...[undefined, null, true, '', ' ', 0, -1, 0.5, 2 ** 31, 2 ** 53, 1e308, [], {}, [[]], [null], 'x'.repeat(1025)],
  ...['0000-01-01T00:00:00Z', '9999-12-31T23:59:59-23:59', '2030-02-30T00:00:00Z', '99999999999999999999'],
  ...['__proto__', 'constructor', '\0', '\ud800', '%', "'", '\\', '\r\n', '..', '00000000-0000-4000-8000-000000000000'],
);
const anyJson = fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' });
const anyValue = fc.oneof(edges, edges, anyJson, fc.string(), fc.string({ unit: 'grapheme' }));
const characters = (from, to) => fc.integer({ min: from, max: to }).map((code) => String.fromCharCode(code));
const headerText = fc.string({ unit: fc.oneof(characters(32, 126), characters(32, 126), characters(128, 255)) });
const oddEscapes = fc.constantFrom(
  '%00',
  '%ff',
  '%',
  '%2e%2e',
  '..',
  '%2f',
  '%5c',
  '%ed%a0%80',
  '%0d%0a',
  '#',
  '?',
  '\xe9',
);
const asText = (value) => (value instanceof Object ? JSON.stringify(value) : String(value ?? ''));
const encode = (value) => encodeURIComponent(asText(value).toWellFormed());
const json = (value) => Buffer.from(JSON.stringify(value) ?? '');

/** The paths to all members of a value, at any depth. */
const membersOf = (value) =>
  value instanceof Object
    ? Object.keys(value).flatMap((key) => [[key], ...membersOf(value[key]).map((rest) => [key, ...rest])])
    : [];
const replaced = (value, [key, ...rest], by) =>
  key === undefined ? by : Object.assign(structuredClone(value), { [key]: replaced(value[key], rest, by) });

/** A file with some bytes put in at one point. */
const fileLike = (file) =>
  fc
    .tuple(fc.nat(file.length), fc.oneof(fc.uint8Array(), anyValue.map(asText)))
    .map(([at, more]) => Buffer.concat([file.subarray(0, at), Buffer.from(more), file.subarray(at)]));

/** `servers` are the only ones that may be named; `signer` is a stand-in; `credentials` are real ones. */
export function generators({ servers, signer, credentials }) {
  const place = fc.oneof(
    fc
      .tuple(
        fc.constantFrom('', 'http://', 'HTTP://', 'https://', 'ftp://', 'tomas@', 'a@b@', '@', 'http://u:p@'),
        fc.constantFrom(...servers),
        fc.constantFrom('', '', '/', '/sub', '/../x', '/%00', '/%', '?q', '#f', '/ /', `/${'x'.repeat(3000)}`),
      )
      .map((parts) => parts.join('')),
    // No number and no boolean: in a form, those would be host names.
    fc.constantFrom(undefined, null, [7], [], {}, '', '@', 'a b', '[', 'http://', ':', '%'),
  );
  const valueFor = (path, before) =>
    path.some((key) => NAMES_A_PLACE.test(key)) || /localhost/.test(JSON.stringify(before) ?? '') ? place : anyValue;

  /** A copy with one member changed or left out. */
  const mutated = (value) => {
    const members = membersOf(value);
    if (members.length === 0) return fc.constant(value);
    return fc.constantFrom(...members).chain((path) => {
      const before = path.reduce((inner, key) => inner[key], value);
      return valueFor(path, before).map((by) => replaced(value, path, by));
    });
  };
  const encoded = (values) =>
    Object.fromEntries(
      Object.entries(values).map(([name, value]) => [name, value === undefined ? value : encode(value)]),
    );

  const bodyOf = (valid) => {
    if (Buffer.isBuffer(valid)) return fileLike(valid);
    const isForm = valid instanceof URLSearchParams;
    const value = isForm ? Object.fromEntries(valid) : valid;
    const write = isForm ? (form) => Buffer.from(targetOf({ path: '', query: encoded(form) }).slice(1)) : json;
    const whole = write(value);
    return fc.oneof(
      { weight: 8, arbitrary: mutated(value).map(write) },
      { weight: 1, arbitrary: fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes)) },
      { weight: 1, arbitrary: anyJson.map(json) },
      // Cut short, but never within a form's host.
      { weight: 1, arbitrary: fc.nat(whole.length).map((length) => whole.subarray(0, isForm ? length % 30 : length)) },
    );
  };

  const targetFor = ({ path, params = {}, query = {} }) => {
    const tail = fc.array(fc.oneof(oddEscapes, anyValue.map(encode)), { maxLength: 3 });
    const plain = targetOf({ path, params: encoded(params), query: encoded(query) });
    const oddly = (values) =>
      fc
        .tuple(fc.constantFrom(...Object.keys(values), 'other'), oddEscapes)
        .map(([name, odd]) => ({ ...encoded(values), [name]: NAMES_A_PLACE.test(name) ? `%00${odd}` : odd }));
    return fc.oneof(
      mutated(params).map((changed) => targetOf({ path, params: encoded(changed), query: encoded(query) })),
      mutated(query).map((changed) => targetOf({ path, params: encoded(params), query: encoded(changed) })),
      fc.tuple(oddly(params), oddly(query)).map(([own, asked]) => targetOf({ path, params: own, query: asked })),
      tail.map((segments) => [plain.split('?')[0], ...segments].join('/')),
    );
  };

  const credential = fc.constantFrom(...credentials);
  const base64 = (text) => Buffer.from(text).toString('base64url');
  const token = credentials.find((candidate) => candidate.split('.').length === 3);
  const jwt = fc.nat(1).chain((n) => {
    const parts = token.split('.');
    const changed = fc.oneof(mutated(JSON.parse(Buffer.from(parts[n], 'base64url').toString())), anyJson);
    return changed.map((value) => parts.with(n, base64(json(value))).join('.'));
  });
  const pick = (name, ...values) => fc.tuple(fc.constant(name), fc.oneof(headerText, ...values));
  const some = (...values) => fc.constantFrom(...values);
  const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
  // These addresses are only ever counted.
  const hop = fc.oneof(
    some('192.0.2.1:80', '[2001:db8::1]:1', '::ffff:127.0.0.1', 'fe80::1%x', '0x7f.1', '1', ''),
    headerText,
  );
  const oddHeader = fc.oneof(
    pick(
      'authorization',
      joined(some('Bearer ', 'bearer  ', 'Basic ', 'Bearer', ''), fc.oneof(credential, jwt, headerText)),
      joined(fc.oneof(credential, jwt, anyValue.map(asText)), some(':', '', ':x')).map(
        (text) => `Basic ${base64(text)}`,
      ),
    ),
    pick('x-forwarded-for', fc.array(hop, { maxLength: 4 }).map(String)),
    pick(
      'cookie',
      joined(some('session=', 'frontdoor=', '=', 'a=%; b="'), fc.oneof(credential, headerText, oddEscapes)),
    ),
    pick('content-type', some('application/x-www-form-urlencoded', 'multipart/form-data; boundary=', 'text/xml')),
    fc.tuple(some('host', 'origin', 'referer', 'destination', 'forwarded'), place.map(asText)),
    fc.tuple(some('signature', 'signature-input', 'content-digest', 'digest', 'date', 'content-encoding'), headerText),
    fc.tuple(
      some('idempotency-key', 'accept', 'accept-language', 'depth', 'range', 'if', 'connection', 'expect'),
      headerText,
    ),
    fc.tuple(some('upgrade', 'te', 'keep-alive', 'trailer'), headerText),
  );

  /** Each is a function from a request to its signature headers. */
  const keyId = fc.oneof(
    fc.constant(signer.key.kid),
    place.map(asText).map((text) => `${text}#k`),
  );
  const now = () => Math.floor(Date.now() / 1000);
  const modern =
    ({ id = signer.key.kid, key = signer.key.privateKey, more = '', covered } = {}) =>
    (request) =>
      signed({ ...request, covered, parameters: `;created=${now()};keyid="${id}";tag="ocm"${more}`, options: { key } })
        .headers;
  const cavage = (id, names, more) => (request) => {
    const bytes = sign(null, request.body, signer.key.privateKey).toString('base64');
    return {
      date: new Date().toUTCString(),
      digest: `SHA-256=${digestOf(request.body).split(':')[1]}`,
      signature: `keyId="${id}",algorithm="rsa-sha256",headers="${names.join(' ')}",signature="${bytes}"${more}`,
    };
  };
  const parameter = joined(
    some('created', 'expires', 'alg', 'algorithm', 'nonce', 'tag', 'headers'),
    some('=1', '=-1', '=1.5', '=999999999999999', '=""', '="hs2019"', '=?1', '=:AA==:', '=(', '=@1', '=%"a"', ''),
  );
  const components = ['@method', '@target-uri', 'content-digest', 'content-length'];
  const component = some('@status', '@query-param', '@signature-params', '@', '', 'date', 'cookie', '__proto__', 'A');
  const cavageNames = ['(request-target)', 'content-length', 'date', 'digest', 'host'];
  const oddSignature = fc.oneof(
    fc.constant(modern({ key: STRANGER })),
    keyId.map((id) => modern({ id })),
    parameter.map((text) => modern({ more: `;${text}` })),
    fc
      .tuple(fc.subarray(components), fc.array(component, { maxLength: 2 }))
      .map((lists) => modern({ covered: lists.flat() })),
    fc
      .tuple(
        keyId,
        fc.oneof(fc.constant(cavageNames), fc.array(fc.oneof(some(...cavageNames, '(created)'), component))),
        fc.option(parameter),
      )
      .map(([id, names, more]) => cavage(id, names, more ? `,${more}` : '')),
  );

  /** A call with one kind of thing wrong, or now and then all of them. Without `credential` headers it is signed. */
  return function requestLike(call) {
    const { method, path, params = {}, query = {}, body, credential: shown } = call;
    const isForm = body instanceof URLSearchParams;
    const right = {
      method,
      target: targetOf({ path, params: encoded(params), query: encoded(query) }),
      body: isForm || Buffer.isBuffer(body) ? Buffer.from(body.toString()) : json(body),
      headers: [],
      proof: shown ? () => shown : modern(),
    };
    const wrong = {
      method: some(...METHODS),
      target: targetFor(call),
      body: bodyOf(body ?? {}),
      headers: fc.array(oddHeader, { minLength: 1, maxLength: 3 }),
      proof: fc.oneof(
        fc.constant(() => ({})),
        oddSignature,
        oddSignature,
      ),
    };
    const only = (weight, ...parts) => ({
      weight,
      arbitrary: fc.record(Object.fromEntries(parts.map((part) => [part, wrong[part]]))),
    });
    const contentType = isForm ? 'application/x-www-form-urlencoded' : 'application/json';
    return fc
      .oneof(
        only(body ? 8 : 1, 'body'),
        only(Object.keys({ ...params, ...query }).length > 0 ? 6 : 1, 'target'),
        only(3, 'headers'),
        only(shown ? 1 : 4, 'proof'),
        only(1, 'method'),
        only(1, 'body', 'proof'),
        only(1, ...Object.keys(wrong)),
      )
      .map((changes) => ({ ...right, contentType, ...changes }));
  };
}
