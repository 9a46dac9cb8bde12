// Our discovery document, which CERNBox reads for every file operation, beside a bare server's key set.
import assert from 'node:assert/strict';
import { startFrontDoor } from './front-door.mjs';
import { interleave, startLoad, wireRequest } from './load.mjs';
import { startContender } from './stage.mjs';

export async function measureDiscovery(plan) {
  const [load, door] = [startLoad(), await startFrontDoor()];
  const bare = await startContender('bare-token.mjs', { jwk: door.storage.jwk });
  const contender = (server, path, member) => () =>
    load(server, Array(plan.requests).fill(wireRequest('GET', server.origin + path, {})), (body) =>
      assert(JSON.parse(body)[member], body),
    );
  const runs = await interleave(plan, {
    frontdoor: contender(door, '/.well-known/ocm', 'publicKey'),
    'bare server': contender(bare, '/jwks', 'keys'),
  });
  return [{ measure: 'Discovery documents', unit: '/s', runs, ours: 'frontdoor', against: 'bare server' }];
}
