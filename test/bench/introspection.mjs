// Introspection. oidc-provider takes only opaque tokens, as our secrets are; a new JWT costs us a second signature.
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
  function introspect(server, credentials, ask, count = plan.requests) {
    const picks = scattered(count, credentials.length);
    const requests = picks.map((n) => ask(credentials[n]));
    return load(server, requests, (body, index) => {
      const { active, sub } = JSON.parse(body);
      assert(active && (server === oidc || sub === shares[picks[index]].owner), body);
    });
  }
  const secrets = oldShares.map(({ secret }) => secret);
  let jwts;
  const opaque = await obtain(oidc, () => askOidc('/token', { grant_type: 'client_credentials', scope: 'read' }));
  const runs = await interleave(plan, {
    'frontdoor, a secret': () => introspect(door, secrets, askDoor),
    'frontdoor, a new JWT': async () => {
      jwts = await obtain(door, ({ secret }) => exchange(peer, door, secret));
      return introspect(door, jwts, askDoor, jwts.length);
    },
    'frontdoor, a JWT shown before': () => introspect(door, jwts, askDoor),
    'oidc-provider': () => introspect(oidc, opaque, (token) => askOidc('/token/introspection', { token })),
  });
  const row = { measure: 'Introspections', unit: '/s', runs, against: 'oidc-provider', atLeast: 1.5 };
  return Object.keys(runs).flatMap((ours) => (ours === row.against ? [] : [{ ...row, ours }]));
}
