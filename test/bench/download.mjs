// One large download, through the relay and through a bare pipe, from the same Protocol Server.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { shareFor, startFrontDoor } from './front-door.mjs';
import { interleave, startLoad, wireRequest } from './load.mjs';
import { startContender } from './stage.mjs';
import { BLOCK, startPeer } from './stand-ins.mjs';

export async function measureDownload(plan) {
  const [load, door, peer] = [startLoad(), await startFrontDoor(), await startPeer({ codeFlow: false })];
  const pipe = await startContender('bare-pipe.mjs', { upstream: door.storage.port });
  const { providerId } = await door.api('POST', '/shares', shareFor(peer));
  const headers = { authorization: `Bearer ${peer.secrets.get(providerId)}` };
  const hash = createHash('sha256');
  for (let block = 0; block < plan.mebibytes; block += 1) hash.update(BLOCK);
  const expected = hash.digest('hex');

  const through = async (server, { warmUp }) => {
    const request = wireRequest('GET', `${server.origin}/dav/${providerId}/${plan.mebibytes}`, headers);
    // Hashing would be the slowest step, so the timed runs only count their bytes.
    const options = { connections: 1, sampleEvery: warmUp ? 1 : 0 };
    const { value, node } = await load(server, [request], (digest) => assert.equal(digest, expected), options);
    return { value: value * plan.mebibytes, node: node / plan.mebibytes };
  };
  const runs = await interleave(plan, {
    relay: (turn) => through(door, turn),
    'bare pipe': (turn) => through(pipe, turn),
  });
  return [{ measure: 'Large download', unit: ' MiB/s', runs, ours: 'relay', against: 'bare pipe', atLeast: 0.85 }];
}
