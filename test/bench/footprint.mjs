// What the product costs when it does next to nothing: the memory of an idle server, and the time of one command.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { CLI, seedShares, serve, startFrontDoor } from './front-door.mjs';
import { interleave } from './load.mjs';
import { newSigner } from './signer.mjs';
import { newFolder, startContender } from './stage.mjs';
import { startPeer } from './stand-ins.mjs';
import { residentMebibytes } from './usage.mjs';

export async function measureMemory(plan) {
  const folder = newFolder();
  const idle = async ({ origin, pid, stop }, { warmUp }) => {
    assert((await fetch(`${origin}/.well-known/jwks.json`)).ok);
    if (!warmUp) await sleep(plan.idleSeconds * 1000);
    const value = residentMebibytes(pid);
    await stop();
    return { value };
  };
  const runs = await interleave(plan, {
    frontdoor: async (turn) => idle(await serve(folder), turn),
    'bare server': async (turn) => idle(await startContender('bare-token.mjs', { jwk: newSigner('key').jwk }), turn),
  });
  return [{ measure: 'Idle memory', unit: ' MiB', runs, ours: 'frontdoor', against: 'bare server', atMost: 2 }];
}

export async function measureCommand(plan) {
  const door = await startFrontDoor();
  await seedShares(door, await startPeer(), plan.shares);
  const timed = (args, expected) => async () => {
    const started = performance.now();
    const { stdout } = await promisify(execFile)(process.execPath, args, { env: door.env, timeout: 60_000 });
    const value = performance.now() - started;
    assert.match(stdout, expected);
    return { value };
  };
  const [ours, against] = ['`frontdoor share list`', '`node -e 0`'];
  const contenders = { [ours]: timed([CLI, 'share', 'list'], /Plans/), [against]: timed(['-e', '0'], /^$/) };
  const runs = await interleave({ repeats: plan.repeats * 5 }, contenders);
  return [{ measure: 'A whole command', unit: ' ms', runs, ours, against, atMost: 4 }];
}
