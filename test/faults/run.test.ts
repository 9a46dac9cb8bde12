// OCM_FAULT_SHARES sets the size and OCM_FAULT_SEED the seed. The seed fixes what each share goes through and the order
// of the disruptions; how they interleave is up to the machine.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFailed, onTestFinished, test } from 'vitest';
import { startPeer } from '../support/peer.js';
import { shareWith } from '../support/scenes.js';
import { DROP } from '../support/stand-in.js';
import { startOwnPostgres } from './own-postgres.js';
import { hasPgBouncer, startPgBouncer } from './pgbouncer.js';
import { startReplicas } from './replicas.js';
import { chance, startUnreliableParties } from './unreliable.js';

const SHARES = Number(process.env.OCM_FAULT_SHARES || 60);
const SEED = process.env.OCM_FAULT_SEED || '1';
const PATIENCE_MS = 180_000 + SHARES * 1200;
const MOST_AT_ONCE = 100;
const DISRUPTIONS = ['kill one', 'kill both', 'restart PostgreSQL', 'crash PostgreSQL'];
/** The first calls of the last shares, when no kill can cut a timeout short, so that any seed sees every fault. */
const FINALE = [
  ...['hang', '503', 'drop', 'late'].map((fault) => ['/ip/shares', fault]),
  ...['hang', '503', 'drop'].map((fault) => ['/ocm/shares', fault]),
];

const roll = (...about) => chance(SEED, ...about);

async function faultScene(isPooled) {
  const counts = {};
  const count = (what) => {
    counts[what] = (counts[what] ?? 0) + 1;
  };
  const breaches = [];
  const weather = { calm: false, ambush: undefined };
  const [names, tries] = [new Map(), new Map()];
  const faultFor = (path, { providerId, name = names.get(providerId) }) => {
    names.set(providerId, name);
    const attempt = tries.get(name + path) ?? 0;
    tries.set(name + path, attempt + 1);
    if (weather.ambush) return weather.ambush();
    const [finalePath, finaleFault] = FINALE[name - (SHARES - FINALE.length)] ?? [];
    if (finalePath) return path === finalePath && attempt === 0 ? finaleFault : undefined;
    const luck = weather.calm ? 1 : roll(name, path, attempt);
    if (luck < 0.01) return 'hang';
    if (luck < 0.08) return '503';
    if (luck < 0.15) return 'drop';
    return luck < 0.2 && path === '/ip/shares' ? 'late' : undefined;
  };

  const postgres = await startOwnPostgres();
  // The peer tries thousands of revoked secrets from one address, and a 429 would hide the verdict on them.
  const door = await startReplicas(2, {
    DATABASE_URL: isPooled ? await startPgBouncer(postgres.url) : postgres.url,
    OCM_RATE_LIMIT: 'off',
  });
  const [first] = door.replicas;
  const [jwk] = (await (await fetch(`${first.url}/.well-known/jwks.json`)).json()).keys;
  const { storage, inbox } = await startUnreliableParties({ jwk, faultFor, count, breaches });
  const peer = await startPeer();
  peer.discovery.endPoint = `${inbox.origin}/ocm`;
  peer.routes['GET /.well-known/ocm'] = () => {
    const luck = weather.calm ? 1 : roll('discovery', peer.seen('/.well-known/ocm').length);
    return luck < 0.1 ? DROP : [luck < 0.2 ? 503 : 200, peer.discovery];
  };
  await first.ok('PUT', '/users/alice', { displayName: 'Alice' });
  await first.ok('PUT', '/pairings/files', {
    protocols: { webdav: { uri: `${storage.origin}/dav` } },
    modes: ['provisioned'],
    integrationApi: `${storage.origin}/ip`,
  });
  return { counts, count, breaches, weather, postgres, door, storage, inbox, peer };
}

/** What the institution's own system and the peer do with a share. */
function clientsOf({ door, peer, inbox, count, breaches }) {
  let over = false;
  onTestFinished(() => {
    over = true;
  });
  /** Asks one replica after the other until one gives an answer other than 503. */
  async function insist(turn, ask) {
    for (let next = turn; !over; next += 1) {
      const replica = door.replicas[next % 2];
      const answer = replica.up && (await ask(replica).catch(() => undefined));
      if (answer && answer.status !== 503) return answer;
      if (answer && !answer.headers.has('retry-after')) breaches.push(`a 503 had no Retry-After: ${answer.text}`);
      count(answer ? 'client got 503' : 'client found no replica or got no answer');
      await sleep(250);
    }
    throw new Error('the test is over');
  }
  async function acknowledged(turn, ...call) {
    const { status, text, body } = await insist(turn, (replica) => replica.api(...call));
    expect(status, text).toBeLessThan(300);
    return body;
  }
  /** What each replica says to the secret, if the peer has been sent it. */
  async function exchange({ providerId }) {
    const secret = inbox.secrets.get(providerId);
    const ask = async (turn) => {
      const { status, body } = await insist(turn, ({ via }) => peer.exchange(door, secret, {}, via));
      count(status === 200 ? 'tokens issued' : 'tokens refused');
      return status === 200 ? 'token' : body.error;
    };
    return secret ? Promise.all([ask(0), ask(1)]) : [];
  }
  async function revoke(share) {
    const racing = exchange(share);
    expect((await acknowledged(share.n + 1, 'DELETE', share.path)).state).toBe('revoked');
    share.revoked = true;
    for (const outcome of await exchange(share))
      if (outcome !== 'invalid_grant') breaches.push(`${share.providerId} got "${outcome}" after its revocation`);
    await racing;
  }
  async function live(n) {
    await sleep(roll(n, 'start') * 800);
    const input = shareWith(`tomas@${peer.server}`, { name: String(n) });
    const { providerId } = await acknowledged(n, 'POST', '/shares', input, { 'idempotency-key': `share-${n}` });
    const share = { n, providerId, path: `/shares/${providerId}`, permissions: input.permissions };
    if (n >= SHARES - FINALE.length) return share;
    if (roll(n, 'change') < 0.3) {
      share.permissions = ['read', 'write'];
      await acknowledged(n, 'PATCH', share.path, { permissions: share.permissions });
    }
    // Some are revoked on their way, and some just as the peer gets them.
    const until = performance.now() + (roll(n, 'wait') < 0.6 ? 10_000 : 0);
    while (!inbox.secrets.has(providerId) && performance.now() < until) await sleep(50);
    await sleep(roll(n, 'pause') ** 2 * 2000);
    // The others are revoked at the end, once it has been seen that they arrived.
    if (roll(n, 'revoke') < 0.7) await revoke(share);
    return share;
  }
  return { live, revoke, exchange };
}

async function disrupt({ door: { replicas }, postgres, weather, count }, kind, round) {
  if (kind.endsWith('PostgreSQL')) {
    await (kind.startsWith('crash') ? postgres.crash() : postgres.stop());
    for (const { url } of replicas) expect((await fetch(`${url}/readyz`)).status).toBe(503);
    await sleep(roll(round, 'outage') * 500);
    await postgres.start();
  } else {
    const victims = kind === 'kill both' ? replicas : [replicas[Math.floor(roll(round, 'victim') * 2)]];
    await Promise.all(victims.map((replica) => replica.kill()));
    weather.ambush = undefined;
    await Promise.all(victims.map((replica) => replica.start()));
  }
  count(kind);
}

/** Resolves when a call has had its effect and is waiting for its answer. */
const callUnderWay = (weather) =>
  new Promise((resolve) => {
    weather.ambush = () => {
      resolve();
      return 'hang';
    };
  });

/** Lets everything that is left happen. Leases run out by themselves. */
async function settle({ door: { sql }, storage }) {
  const drain = async () => {
    // Only saves waiting: a job that is not leased is not under way, and would come due anyway.
    await sql('update outbox set run_at = now() where not leased and run_at > now()');
    return sql(`select kind, last_error from outbox union all
      select 'repeat', null from routes where repeat_at <= now()`);
  };
  const drained = () => expect.poll(drain, { timeout: PATIENCE_MS / 2, interval: 250 }).toEqual([]);
  await drained();
  storage.releaseLate();
  // Nothing is under way or held up any more, which is what the six minutes of a signature's life are to make sure of.
  await sql("update routes set repeat_at = now() - interval '1 second' where repeat_at is not null");
  await drained();
}

const TITLE = `${SHARES} shares are made and revoked among faults, with seed ${SEED}`;
test(TITLE, { timeout: PATIENCE_MS }, () => runAmongFaults(false));
test.skipIf(!hasPgBouncer)(`${TITLE}, through PgBouncer`, { timeout: PATIENCE_MS }, () => runAmongFaults(true));

async function runAmongFaults(isPooled) {
  const began = performance.now();
  const scene = await faultScene(isPooled);
  const { door, storage, inbox, weather, counts, breaches } = scene;
  onTestFailed(() => console.error(`Run it again with OCM_FAULT_SEED=${SEED} OCM_FAULT_SHARES=${SHARES}`, counts));
  const { live, revoke, exchange } = clientsOf(scene);

  const lives = [];
  const busy = new Set();
  const launch = (upTo) => {
    while (lives.length < upTo) {
      const life = live(lives.length);
      const done = () => busy.delete(waited);
      const waited = life.then(done, done);
      busy.add(waited);
      lives.push(life);
    }
  };
  const rounds = DISRUPTIONS.length * Math.ceil(SHARES / 200);
  for (let round = 0; round < rounds; round += 1) {
    while (busy.size > MOST_AT_ONCE / 2) await Promise.race(busy);
    const order = DISRUPTIONS.toSorted((a, b) => roll(Math.floor(round / 4), a) - roll(Math.floor(round / 4), b));
    const kind = order[round % order.length];
    launch(Math.round(((SHARES - FINALE.length) * (round + 1)) / rounds));
    await (kind === 'kill both' ? callUnderWay(weather) : sleep(300 + roll(round, 'delay') * SHARES ** 0.5 * 60));
    await disrupt(scene, kind, round);
  }
  launch(SHARES);
  const shares = await Promise.all(lives);
  weather.calm = true;
  await settle(scene);

  // Every acknowledged share, and no other, has arrived with its latest rights or has ended.
  const kept = shares.filter(({ revoked }) => !revoked);
  const byId = (list, value) => Object.fromEntries(list.map((share) => [share.providerId, value(share)]));
  const states = async () =>
    byId(await door.sql('select provider_id as "providerId", state from shares'), ({ state }) => state);
  expect(await states()).toEqual(byId(shares, ({ revoked }) => (revoked ? 'revoked' : 'sent')));
  expect(inbox.listed).toEqual(new Set(kept.map(({ providerId }) => providerId)));
  expect(Object.fromEntries(storage.records)).toEqual(byId(kept, ({ permissions }) => permissions));
  const inTens = async (list, act) => {
    for (let at = 0; at < list.length; at += 10) await Promise.all(list.slice(at, at + 10).map(act));
  };
  await inTens(kept, async (share) => {
    expect(await exchange(share)).toEqual(['token', 'token']);
    await revoke(share);
  });
  await settle(scene);
  // Some secrets reached the peer only after their revocation.
  await inTens(shares, async (share) => expect(await exchange(share)).not.toContain('token'));

  expect(await states()).toEqual(byId(shares, () => 'revoked'));
  expect({ breaches, records: [...storage.records], listed: [...inbox.listed] }).toEqual({
    breaches: [],
    records: [],
    listed: [],
  });
  expect(door.replicas.flatMap((replica) => replica.errors())).toEqual([]);
  const ofBoth = ['timed out', 'answered 503', 'dropped its answer'];
  const faults = ofBoth.flatMap((fault) => [`peer ${fault}`, `Protocol Server ${fault}`]);
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([...DISRUPTIONS, ...faults, 'Protocol Server got a call late']),
  );
  expect(Object.keys(counts).join()).toContain('lost its caller');
  if (process.env.OCM_FAULT_SHARES)
    console.info(`seed ${SEED}, ${SHARES} shares, ${Math.round((performance.now() - began) / 1000)} s`, counts);
}
