// Introspection. oidc-provider takes only opaque tokens, as our secrets are; one of our JWTs costs a second signature.
import assert from 'node:assert/strict';
import { seedShares, startFrontDoor } from './front-door.mjs';
import { interleave, startLoad } from './load.mjs';
import { startContender } from './stage.mjs';
import { startPeer } from './stand-ins.mjs';
import { exchange, scattered, times } from './tokens.mjs';

export async function measureIntrospection(plan) {
  const [load, door] = [startLoad(), await startFrontDoor()];
  const { storage } = door;
  const [peer, oldPeer] = [await startPeer(), await startPeer({ codeFlow: false })];
  const shares = times(plan.shares, await seedShares(door, peer, plan.shares));
  const oldShares = times(plan.shares, await seedShares(door, oldPeer, plan.shares));
  const oidc = await startContender('oidc.mjs', {
    client: storage.server,
    jwk: storage.jwk,
    accessTokenFormat: 'opaque',
  });
  const askOidc = (path, fields) => storage.assertedForm(oidc.origin + path, storage.server, fields);
  const askDoor = (token) => storage.signedForm(`${door.origin}/ocm/introspect`, { token });

  async function obtain(server, request) {
    const tokens = [];
    const keep = (body, index) => {
      tokens[index] = JSON.parse(body).access_token;
    };
    await load(server, shares.map(request), keep, { sampleEvery: 1 });
    return tokens;
  }
  const contender = (server, credentials, ask) => () => {
    const picks = scattered(plan.requests, credentials.length);
    const requests = picks.map((n) => ask(credentials[n]));
    return load(server, requests, (body, index) => {
      const { active, sub } = JSON.parse(body);
      assert(active && (server === oidc || sub === shares[picks[index]].owner), body);
    });
  };
  const secrets = oldShares.map(({ secret }) => secret);
  const jwts = await obtain(door, ({ secret }) => exchange(peer, door, secret));
  const opaque = await obtain(oidc, () => askOidc('/token', { grant_type: 'client_credentials', scope: 'read' }));
  const runs = await interleave(plan, {
    'frontdoor, a secret': contender(door, secrets, askDoor),
    'frontdoor, a JWT': contender(door, jwts, askDoor),
    'oidc-provider': contender(oidc, opaque, (token) => askOidc('/token/introspection', { token })),
  });
  const row = { measure: 'Introspections', unit: '/s', runs, against: 'oidc-provider', atLeast: 1.5 };
  return ['frontdoor, a secret', 'frontdoor, a JWT'].map((ours) => ({ ...row, ours }));
}
