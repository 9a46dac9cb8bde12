// Token exchanges: beside oidc-provider and the bare server, and in a large database beside a small one.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { seedShares, startFrontDoor } from './front-door.mjs';
import { interleave, startLoad, wireRequest } from './load.mjs';
import { startContender } from './stage.mjs';
import { startPeer } from './stand-ins.mjs';

export const times = (length, make) => Array.from({ length }, (_, index) => make(index));

/** `count` of the numbers below `range`, scattered, and none twice before all have come up. */
export function scattered(count, range) {
  const start = randomInt(range);
  const prime = 7_368_787;
  return times(count, (index) => (start + index * prime) % range);
}

export const exchange = (peer, { origin }, code) =>
  peer.signedForm(`${origin}/ocm/token`, { grant_type: 'authorization_code', client_id: peer.server, code });

/** The result gives the claims of an answer's token, if a published key signed it and it was not seen before. */
async function tokenReader({ origin }, path) {
  const keys = createLocalJWKSet(await (await fetch(origin + path)).json());
  const seen = new Set();
  return async (body) => {
    const { payload } = await jwtVerify(JSON.parse(body).access_token, keys, { issuer: origin, typ: 'at+jwt' });
    assert(payload.jti && !seen.has(payload.jti), 'a token was given out twice');
    seen.add(payload.jti);
    return payload;
  };
}

/** A front door with `count` shares, and its two contenders. */
export async function seededFrontDoor(load, peer, count, plan) {
  const door = await startFrontDoor();
  const shareAt = await seedShares(door, peer, count);
  const claimsOf = await tokenReader(door, '/.well-known/jwks.json');
  const firstPage = wireRequest('GET', `${door.origin}/api/v1/shares?limit=50`, door.headers);
  return {
    tokens() {
      const shares = scattered(plan.requests, count).map(shareAt);
      const requests = shares.map(({ secret }) => exchange(peer, door, secret));
      return load(door, requests, async (body, index) => assert.equal((await claimsOf(body)).sub, shares[index].owner));
    },
    list: () =>
      load(door, Array(plan.pages).fill(firstPage), (body) => assert.equal(JSON.parse(body).items.length, 50)),
  };
}

export async function measureTokens(plan) {
  const [load, peer] = [startLoad(), await startPeer()];
  const oidc = await startContender('oidc.mjs', { client: peer.server, jwk: peer.jwk, accessTokenFormat: 'jwt' });
  const contender = async (server, request) => {
    const claimsOf = await tokenReader(server, '/jwks');
    return () => load(server, times(plan.requests, request), claimsOf);
  };
  const bare = async (threads) => {
    const server = await startContender('bare-token.mjs', { jwk: peer.jwk, threads });
    return contender(server, (n) => exchange(peer, server, String(n).padStart(64, '0')));
  };
  const grant = { grant_type: 'client_credentials', scope: 'read' };
  const runs = await interleave(plan, {
    frontdoor: (await seededFrontDoor(load, peer, plan.shares, plan)).tokens,
    'oidc-provider': await contender(oidc, () => peer.assertedForm(`${oidc.origin}/token`, peer.server, grant)),
    'bare server': await bare(false),
    'bare server on the thread pool': await bare(true),
  });
  const row = { measure: 'Token exchanges', unit: '/s', runs, ours: 'frontdoor' };
  return [
    { ...row, against: 'oidc-provider', atLeast: 1.5 },
    { ...row, against: 'bare server', atLeast: 0.6 },
    { ...row, against: 'bare server on the thread pool' },
  ];
}

export async function measureScale(plan) {
  const [load, peer] = [startLoad(), await startPeer()];
  const [small, large] = [
    await seededFrontDoor(load, peer, plan.shares, plan),
    await seededFrontDoor(load, peer, plan.manyShares, plan),
  ];
  const [against, ours] = [plan.shares, plan.manyShares].map((count) => `${count.toLocaleString('en')} shares`);
  const rows = [];
  for (const [kind, measure] of Object.entries({
    tokens: 'Token exchanges by size',
    list: 'First list pages by size',
  })) {
    const runs = await interleave(plan, { [ours]: large[kind], [against]: small[kind] });
    rows.push({ measure, unit: '/s', runs, ours, against, atLeast: 0.85 });
  }
  return rows;
}
