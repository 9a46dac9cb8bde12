// Shares created, provisioned and delivered, with and without peers that take a share in and never answer.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { shareFor, startFrontDoor } from './front-door.mjs';
import { interleave, startLoad, wireRequest } from './load.mjs';
import { startPeer } from './stand-ins.mjs';
import { times } from './tokens.mjs';

const [LIVE, HANGING] = [20, 5];
/** For each hanging peer: more than the outbox tries at once, so that every slot that it can take stays taken. */
const BACKLOG = 24;

export async function measureDelivery(plan) {
  const [load, door] = [startLoad(), await startFrontDoor()];
  const [live, hanging] = await Promise.all(
    [LIVE, HANGING].map((count) => Promise.all(times(count, () => startPeer()))),
  );
  const arrived = () => live.reduce((sum, { secrets }) => sum + secrets.size, 0);

  async function untilNoRows(query) {
    for (let tries = 0; (await door.sql(query)).length > 0; tries += 1) {
      assert(tries < 300, 'the outbox stands still');
      await sleep(200);
    }
  }

  async function deliver() {
    const requests = times(plan.deliveries, (n) =>
      wireRequest('POST', `${door.origin}/api/v1/shares`, door.headers, JSON.stringify(shareFor(live[n % LIVE]))),
    );
    const before = arrived();
    const run = await load(door, requests, (body) => assert.equal(JSON.parse(body).state, 'sent'), { status: 201 });
    assert.equal(arrived() - before, requests.length);
    return run;
  }

  async function deliverBesideHanging() {
    let release;
    const hold = new Promise((resolve) => {
      release = resolve;
    });
    for (const peer of hanging) peer.hold = hold;
    const stuck = times(HANGING * BACKLOG, (n) => door.api('POST', '/shares', shareFor(hanging[n % HANGING])));
    for (const { state } of await Promise.all(stuck)) assert.equal(state, 'pending');
    await untilNoRows("select from outbox where kind <> 'share.announce'");
    const run = await deliver().finally(release);
    // The next run starts with an empty outbox.
    await untilNoRows('with due as (update outbox set run_at = now() where not leased) select from outbox');
    return run;
  }

  const [ours, against] = [`${HANGING} others hanging`, 'none hanging'];
  const runs = await interleave(plan, { [ours]: deliverBesideHanging, [against]: deliver });
  return [{ measure: `Shares delivered to ${LIVE} peers`, unit: '/s', runs, ours, against, atLeast: 0.9 }];
}
