import { describe, expect, test } from 'vitest';
import { BOB, startIssuer } from '../support/gateway.js';
import { libraryScene } from './scene.js';

describe('a token', () => {
  test('opens its record only if all of it is right, and no key is fetched from a stranger', async () => {
    const { issuer, at, opens } = await libraryScene();
    const stranger = await startIssuer();
    await issuer.provision(at);
    const wrong = {
      'another owner': issuer.token({ sub: 'carol' }),
      'another recipient': issuer.token({ aud: 'Bob@b.example.org' }),
      'several recipients': issuer.token({ aud: [BOB] }),
      'another share': issuer.token({ client_id: 'share-2' }),
      'no client_id': issuer.token({ client_id: undefined }),
      'no end': issuer.token({ exp: undefined }),
      ended: issuer.token({ exp: 1000 }),
      'another type': issuer.token({}, { typ: 'JWT' }),
      'no algorithm': issuer.token({}, { alg: 'none' }).replace(/[^.]+$/, ''),
      'a symmetric algorithm': issuer.token({}, { alg: 'HS256' }),
      'another key': issuer.token({}, { key: { ...stranger.key, kid: issuer.key.kid } }),
      'another issuer': stranger.token(),
      "another's key": stranger.token({ iss: issuer.origin }),
      'a claim that is not paired for': issuer.token({ client_id: 'share-2', ocm_ip: issuer.describe() }),
      'the providerId': 'share-1',
      rubbish: 'eyJx.y.z',
      nothing: undefined,
    };
    for (const [fault, token] of Object.entries(wrong)) expect(await opens(token), fault).toBe(401);
    expect(stranger.requests).toEqual([]);
    expect(await opens(issuer.token({ aud: 'bob@B.example.org' }))).toBe('plans');
    expect([await opens(issuer.token(), 'webapp'), await opens(issuer.token(), 'constructor')]).toEqual([403, 403]);
  });

  test('opens what its claim says, unless there is a record', async () => {
    const { issuer, at, opens } = await libraryScene(['provisioned', 'self-contained']);
    const token = issuer.token({ ocm_ip: issuer.describe({ resource: 'claimed' }) });
    expect([await opens(token), await opens(issuer.token({ ocm_ip: {} }))]).toEqual(['claimed', 401]);
    await issuer.provision(at);
    expect(await opens(token)).toBe('plans');
  });

  test('does not outlast the expiration of its share, of which zero means none', async () => {
    const { issuer, at, ocm, opens, clock } = await libraryScene();
    const expiration = Math.floor(clock() / 1000) + 100;
    await issuer.provision(at, { expiration });
    expect((await ocm.verify(issuer.token(), 'webdav')).expiresAt).toEqual(new Date(expiration * 1000));
    expect(await ocm.records('share-1')).toMatchObject([{ expiration }]);
    clock.advance(100);
    expect([await opens(issuer.token()), await ocm.records('share-1')]).toEqual([401, []]);
    await issuer.provision(at, { expiration: 0 });
    expect(await opens(issuer.token())).toBe('plans');
  });

  test('is checked with cached keys, which follow a rotation; without keys the answer is 503', async () => {
    const { issuer, opens, clock } = await libraryScene(['self-contained']);
    const open = () => opens(issuer.token({ ocm_ip: issuer.describe() }));
    await issuer.stop();
    expect(await open()).toBe(503);
    await issuer.start();
    clock.advance(60);
    expect([await open(), await open(), issuer.seen('/.well-known/jwks.json').length]).toEqual(['plans', 'plans', 1]);
    issuer.rotateKey();
    clock.advance(60);
    expect(await open()).toBe('plans');
  });
});

describe('introspection', () => {
  async function introspecting(modes = ['introspected']) {
    const scene = await libraryScene(modes);
    const { issuer, clock } = scene;
    const answer = (fields, seconds = 30) => {
      const claims = { active: true, iss: issuer.origin, sub: 'alice', aud: BOB, ocm_ip: issuer.describe(), ...fields };
      issuer.routes['POST /ocm/introspect'] = () => [200, { exp: Math.floor(clock() / 1000) + seconds, ...claims }];
    };
    return { ...scene, answer, calls: () => issuer.seen('/ocm/introspect') };
  }

  test.each([
    [30, 30],
    [3600, 60],
  ])('is signed, and a yes for %i s is kept for %i s', async (seconds, kept) => {
    const { at, opens, clock, answer, calls } = await introspecting();
    answer({}, seconds);
    expect(await Promise.all([opens('a+secret'), opens('a+secret')])).toEqual(['plans', 'plans']);
    answer({ active: false });
    clock.advance(kept - 15);
    expect(await opens('a+secret')).toBe('plans');
    expect(calls()).toMatchObject([{ signer: at.origin, json: { token: 'a+secret' } }]);
    clock.advance(15);
    expect(await opens('a+secret')).toBe(401);
  });

  test('keeps a no only briefly', async () => {
    const { opens, clock, answer } = await introspecting();
    expect(await opens('secret')).toBe(401);
    answer({});
    clock.advance(2);
    expect(await opens('secret')).toBe('plans');
  });

  test('that names a record is bound to its parties', async () => {
    const { issuer, at, opens, answer } = await introspecting(['introspected', 'provisioned']);
    await issuer.provision(at, { resource: 'recorded' });
    answer({ client_id: 'share-1' });
    expect(await opens('one')).toBe('recorded');
    answer({ client_id: 'share-1', sub: 'carol' });
    expect(await opens('two')).toBe(401);
  });

  test('that fails is a 503, which is not kept and does not log the secret', async () => {
    const { issuer, opens, answer, errors } = await introspecting();
    for (const fields of [{ iss: 'https://other.example.org' }, { sub: undefined }, { active: 'true' }]) {
      answer(fields);
      expect(await opens('hunter2')).toBe(503);
    }
    issuer.routes['POST /ocm/introspect'] = () => [401, { message: 'who asks about hunter2?' }];
    expect([await opens('hunter2'), errors.length, errors.join()]).toEqual([
      503,
      4,
      expect.not.stringContaining('hunter2'),
    ]);
    answer({});
    expect(await opens('hunter2')).toBe('plans');
  });

  test("never hands another issuer's token to the paired server", async () => {
    const { opens, calls } = await introspecting();
    expect([await opens((await startIssuer()).token()), calls()]).toEqual([401, []]);
  });
});

test("a web app's form needs a token of a webapp share in its body, and sound other fields", async () => {
  const { issuer, at, ocm, clock } = await libraryScene(['provisioned', 'introspected']);
  await issuer.provision(at, { protocol: { name: 'multi', webapp: { permissions: ['view'] } } });
  await issuer.provision(at, { providerId: 'files-only' });
  const access_token = issuer.token();
  const judge = (init) => ocm.authorizeForm(new Request(`${at.origin}/open?access_token=${access_token}`, init));
  const form = (fields) => ({ method: 'POST', body: new URLSearchParams(fields) });
  const back = 'https://b.example.org/back?share=1';
  const whole = { access_token, expired_session_redirect_uri: back, access_token_ttl: clock().getTime() + 300_000 };
  const grant = { accessToken: access_token, expiredSessionRedirectUri: back, entry: { permissions: ['view'] } };
  expect(await judge(form(whole))).toMatchObject(grant);
  for (const [status, init] of [
    [400, { method: 'GET' }],
    [400, { method: 'POST', body: JSON.stringify(whole) }],
    [400, form({})],
    [400, form(`access_token=${access_token}&access_token=other`)],
    [400, form({ ...whole, access_token_ttl: 300 })],
    [400, form({ ...whole, access_token_ttl: 'soon' })],
    [400, form({ ...whole, expired_session_redirect_uri: 'javascript:void(0)' })],
    [400, form({ ...whole, expired_session_redirect_uri: 'http://b.example.org/' })],
    [413, form({ ...whole, padding: 'x'.repeat(300_000) })],
    [401, form({ access_token: 'a-secret' })],
    [401, form({ access_token: issuer.token({ sub: 'carol' }) })],
    [403, form({ access_token: issuer.token({ client_id: 'files-only' }) })],
  ]) {
    await expect(judge(init), String(init.body).slice(-80)).rejects.toMatchObject({ name: 'Refusal', status });
  }
  expect(issuer.seen('/ocm/introspect')).toEqual([]);
});
