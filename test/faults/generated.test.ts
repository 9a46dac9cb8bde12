// OCM_FUZZ_RUNS sets the number of requests for each property, and OCM_FUZZ_SEED the seed.
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HttpClient } from '../../src/net/index.js';
import { Problem } from '../../src/ocm/index.js';
import { createLogger, readSettings } from '../../src/server/index.js';
import { startTokenServer } from '../../src/token-server/index.js';
import { ADMIN_TOKEN, frontDoorEnvironment } from '../support/front-door.js';
import { SECRET } from '../support/peer.js';
import { sendingScene } from '../support/scenes.js';
import { signedIn } from '../support/visitor.js';
import { apiExamples, knownValues, peerMessages, watchRoutes } from './examples.js';
import { generators } from './generators.js';
import { converse, head, startPlainServer } from './raw.js';

const RUNS = Number(process.env.OCM_FUZZ_RUNS || 300);
const SEED = Number(process.env.OCM_FUZZ_SEED || 20_261_221);
/** Generated calls can end the shares that others need, so a long run starts afresh every so often. */
const RUNS_PER_SCENE = 800;
const HANG_MS = 20_000;
const rounds = Array.from({ length: Math.ceil(RUNS / RUNS_PER_SCENE) }, (_, n) => SEED + n);

/** Should a generator ever name a foreign server, the call is stopped before any look-up, and the test fails. */
function confineTo(servers) {
  const foreign = [];
  const urls = { request: (call) => call.url, transfer: (call) => call.origin, refusalAfterLookup: (url) => url };
  const spies = Object.entries(urls).map(([method, urlOf]) => {
    const real = HttpClient.prototype[method];
    return vi.spyOn(HttpClient.prototype, method).mockImplementation(async function (call) {
      if (servers.includes(urlOf(call).host)) return real.call(this, call);
      foreign.push(urlOf(call).href);
      throw new Problem('blocked', 'not a server of this test');
    });
  });
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    expect(foreign).toEqual([]);
  });
}

/** Sends generated requests like `calls` to a server. */
async function bombard({ url, origin, logs }, calls, { seed, secrets, ...parties }) {
  const requestLike = generators(parties);
  const statuses = {};
  let sent = 0;
  const property = fc.asyncProperty(fc.oneof(...calls.map(requestLike)), async (request) => {
    const { method, target, body, contentType } = request;
    const usual = { host: new URL(origin).host, 'content-type': contentType, 'content-length': String(body.length) };
    // Most come from one of many addresses, so that refusals are seen and not only the rate limit.
    if (++sent % 4) usual['x-forwarded-for'] = `192.0.2.${sent % 256}`;
    const proof = request.proof({ url: origin + target, body });
    const headers = Object.entries({ ...usual, ...proof, ...Object.fromEntries(request.headers) });
    const bytes = Buffer.concat([head(method, target, [...headers, ['connection', 'close']]), body]);
    const from = logs.length;
    const { status, hung, text } = await converse(url, HANG_MS, (socket) => socket.write(bytes));
    statuses[status] = (statuses[status] ?? 0) + 1;
    const logged = JSON.stringify(logs.slice(from));
    const story = `${bytes}\n\n${text}\n\n${logged}`;
    expect({ hung, answered: status !== undefined && status !== 500 }, story).toEqual({ hung: false, answered: true });
    expect(
      secrets.filter((secret) => logged.includes(secret)),
      story,
    ).toEqual([]);
  });
  // Shrinking would replay calls against a server that they have changed.
  await fc.assert(property, { seed, numRuns: Math.min(RUNS, RUNS_PER_SCENE), endOnFailure: true });
  expect(secrets.filter((secret) => JSON.stringify(logs).includes(secret))).toEqual([]);
  // Both ends must be reached, or the generators have lost touch with the routes.
  const share = (digit) => Object.entries(statuses).reduce((sum, [key, n]) => sum + (key[0] === digit ? n : 0), 0);
  expect(Math.min(share('2'), share('4')), JSON.stringify(statuses)).toBeGreaterThan(
    Math.min(RUNS, RUNS_PER_SCENE) / 20,
  );
  if (process.env.OCM_FUZZ_RUNS) console.info(seed, JSON.stringify(statuses));
}

/** A front door with something of everything in it. */
async function furnishedScene(seed) {
  const servers = [];
  confineTo(servers);
  const routes = watchRoutes();
  const { door, peer, storage, send } = await sendingScene({ env: { OCM_TRUSTED_PROXIES: '127.0.0.1' } });
  const gone = await startPlainServer(({ socket }) => socket.destroy());
  const dav = await startPlainServer((request, response) => request.resume().on('end', () => response.end()));
  servers.push(door.server, peer.server, storage.server, gone.server, dav.server);
  const protocols = { webdav: { uri: `${dav.origin}/dav` } };
  await door.ok('PUT', '/pairings/files', storage.pairing({ domain: peer.server, protocols, selfService: true }));
  await door.ok('PUT', '/groups/team', { displayName: 'Team', members: ['alice'] });
  const { providerId } = (await send({ permissions: ['read', 'write', 'share'] })).body;
  await door.idle();
  const secret = peer.secretOf(providerId);
  const token = (await peer.exchange(door, secret)).body.access_token;
  const invite = (await door.ok('POST', '/invites', { user: 'alice' })).token;
  await peer.share(door, { webdav: { permissions: ['read', 'share'] } });
  const [{ id: receivedId }] = await door.items('/received');
  await door.ok('POST', `/received/${receivedId}/accept`);
  await peer.notify(door, 'REQUEST_RESHARE', { providerId, shareWith: `eva@${peer.server}` });
  const [{ id: requestId }] = await door.items('/requests');
  const credentials = [secret, token, invite, SECRET];
  const secrets = [...credentials, ADMIN_TOKEN, door.env.OCM_SECRET_KEY];
  const known = { providerId, secret, token, invite, receivedId, requestId };
  return { door, peer, storage, routes, ...known, options: { seed, servers, signer: peer, credentials, secrets } };
}

const post = ([path, body]) => ({ method: 'POST', path, body });

/** A call for each mounted route that passes `wanted`, so that a new one is covered without a word here. */
function callsFor(routes, wanted, { body, query, value = () => 'spare' }) {
  const distinct = new Map(
    routes.filter(({ path }) => wanted(path)).map((route) => [route.method + route.path, route]),
  );
  return [...distinct.values()]
    .filter(({ method }) => method !== 'ALL')
    .map(({ method, path: pattern }) => {
      const path = pattern.replace(/:(\w+)(\{.*?\})?\??/g, '{$1}').replace('*', '{rest}');
      const params = Object.fromEntries([...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => [name, value(path)]));
      return { method, path, params, query, body: method === 'GET' ? undefined : body };
    });
}
const isForServers = (path) => /^\/(ocm|\.well-known)/.test(path);

test.each(rounds)('the routes for peers take anything (seed %i)', async (seed) => {
  const scene = await furnishedScene(seed);
  const { door, peer, routes, secret, options } = scene;
  const messages = peerMessages(door, peer, scene).map(post);
  const others = callsFor(routes, (path) => isForServers(path) && !messages.some((call) => call.path === path), {
    body: new URLSearchParams({ grant_type: 'authorization_code', code: secret }),
  });
  await bombard(door, [...messages, ...messages, ...others], options);
});

test.each(rounds)('the management API takes anything, with and without its token (seed %i)', async (seed) => {
  const scene = await furnishedScene(seed);
  const { door, options } = scene;
  const calls = apiExamples(await door.ok('GET', '/openapi.json'), knownValues(scene))
    .map((call) => ({ ...call, path: `/api/v1${call.path}` }))
    .concat(['/api/v1/openapi.json', '/metrics'].map((path) => ({ method: 'GET', path })))
    .map((call) => ({ ...call, credential: { authorization: `Bearer ${ADMIN_TOKEN}` } }));
  await bombard(door, [...calls, ...calls.filter(({ body }) => body)], options);
});

test.each(rounds)('the relay takes anything (seed %i)', async (seed) => {
  const { door, providerId, token, options } = await furnishedScene(seed);
  const calls = ['/dav/{share}/{name}', '/public.php/webdav/{name}'].flatMap((path) =>
    ['GET', 'PROPFIND', 'PUT', 'MOVE'].map((method) => ({
      method,
      path,
      params: { share: providerId, name: 'a.txt' },
      body: method === 'PUT' ? Buffer.from('content') : undefined,
      credential: { authorization: `Bearer ${token}` },
    })),
  );
  await bombard(door, calls, options);
});

test.each(rounds)('the pages take anything, from a stranger and from a user (seed %i)', async (seed) => {
  const { door, peer, routes, providerId, receivedId, requestId, invite, options } = await furnishedScene(seed);
  const alice = await signedIn(door, 'alice');
  const tokens = {
    user: (await alice.open('/account')).formAt('/logout').fields,
    anyone: (await alice.open(`/wayf?token=${invite}`)).formAt('/wayf').fields,
  };
  const credential = { cookie: alice.cookieFor('/'), accept: 'text/html' };
  const tomas = `tomas@${peer.server}`;
  const named = { token: invite, providerDomain: peer.server, with: tomas, pairing: 'files' };
  const query = { ...named, path: '', page: 1, next: '/', state: 'a', q: '', show: 'all', cursor: undefined };
  const typed = { ...named, server: peer.server, address: tomas, name: 'Plans', resource: 'plans', type: 'folder' };
  const more = { read: 'on', expires: '2999-01-01', message: 'please', key: 'ssh-ed25519 AAAA', fingerprint: 'a' };
  const ids = { shares: providerId, requests: requestId };
  // Signing out would make strangers of all later calls.
  const pages = callsFor(routes, (path) => !isForServers(path) && !/^\/(api|metrics|logout)/.test(path), {
    query,
    value: (path) => ids[path.split('/')[1]] ?? receivedId,
  }).map((call) => {
    const form = { ...tokens[/^\/(wayf|login)/.test(call.path) ? 'anyone' : 'user'], ...typed, ...more };
    const body = call.method === 'POST' ? new URLSearchParams({ ...form, once: crypto.randomUUID() }) : undefined;
    return { ...call, body, credential };
  });
  expect(pages.map(({ path }) => path)).toEqual(expect.arrayContaining(['/wayf', '/shares/new']));
  const others = [
    post(['/logout', new URLSearchParams(tokens.user)]),
    ...['/healthz', '/readyz'].map((path) => ({ method: 'GET', path })),
  ];
  const secrets = [...options.secrets, ...alice.cookies.values()];
  await bombard(door, [...pages, ...others], { ...options, secrets });
});

test.each(rounds)('the Token Server takes anything (seed %i)', async (seed) => {
  const { door, peer, token, providerId, options } = await furnishedScene(seed);
  // The stand-in plays its front door too, so that generated calls on the back channel can be signed.
  const settings = readSettings(await frontDoorEnvironment({ OCM_TRUSTED_PROXIES: '127.0.0.1' }));
  const logs = [];
  const log = createLogger('debug', { write: (line) => logs.push(JSON.parse(line)) });
  const { url, stop } = await startTokenServer(settings, { origin: peer.origin, server: peer.server }, log);
  onTestFinished(stop);
  const { origin } = settings.site;
  const terms = { providerId, owner: 'alice', shareWith: `tomas@${peer.server}`, mustExchange: true };
  const issuance = {
    terms: { ...terms, expiration: 4e9, lifetimeSeconds: 60, backdateSeconds: 0, claim: { name: 'Plans' } },
    client: { server: peer.server, unsigned: false },
    callers: [{ domain: peer.server, jwksUri: peer.discovery.jwksUri, horizonSeconds: 60, claim: {} }],
  };
  const preparation = { issuance, protocol: { name: 'multi', webdav: {} } };
  const code = (await peer.post(`${origin}/ocm-ip/shares`, preparation)).body.protocol.webdav.sharedSecret;
  const exchange = new URLSearchParams({ grant_type: 'authorization_code', client_id: peer.server, code });
  const own = (await peer.post(`${origin}/ocm/token`, exchange)).body.access_token;
  const calls = [
    ['/ocm-ip/shares', preparation],
    ['/ocm-ip/shares', preparation],
    ['/ocm-ip/revoke', { providerId: crypto.randomUUID(), sender: `alice@${door.server}` }],
    ['/ocm-ip/token', exchange],
    ['/ocm-ip/introspect', new URLSearchParams({ token: own, caller: peer.server })],
    ['/ocm/token', exchange],
    ['/ocm/introspect', new URLSearchParams({ token: own })],
  ].map(post);
  const documents = ['/.well-known/jwks.json', '/ocm-ip', '/readyz'].map((path) => ({ method: 'GET', path }));
  const more = { credentials: [own, code, token], secrets: [...options.secrets, own, code] };
  await bombard({ url, origin, logs }, [...calls, ...calls, ...documents], { ...options, ...more });
  expect(logs.filter(({ level }) => level === 'error')).toEqual([]);
});
