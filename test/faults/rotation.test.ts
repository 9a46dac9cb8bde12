import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { startTestGateway, writeTree } from '../support/gateway.js';
import { tempFolder } from '../support/resources.js';
import { shareWith } from '../support/scenes.js';
import { startReplicas } from './replicas.js';

const kidOf = (authorization) => JSON.parse(Buffer.from(authorization.split(/[ .]/)[1], 'base64url').toString()).kid;

test('keys are rotated on two replicas under steady traffic, and no request fails', async () => {
  const [a, b] = await Promise.all([startReplicas(2), startFrontDoor({ users: ['bob'] })]);
  const root = await writeTree(await tempFolder(), { 'plans/a.txt': 'first' });
  const gateway = await startTestGateway([{ url: a.origin, root }]);
  await a.replicas[0].ok('PUT', '/users/alice', { displayName: 'Alice' });
  await a.replicas[0].ok('PUT', '/pairings/files', {
    protocols: { webdav: { uri: `${gateway.origin}/dav` } },
    modes: ['provisioned'],
    integrationApi: `${gateway.origin}/ocm-ip`,
  });

  /** The gateway checks our signature on the provisioning, and Bob's front door that on the share. */
  async function share(replica) {
    const { providerId } = await replica.ok('POST', '/shares', shareWith(`bob@${b.server}`, { resource: 'plans' }));
    await expect.poll(replica.stateOf(`/shares/${providerId}`)).toBe('sent');
    const { id } = (await b.items('/received?user=bob')).find((received) => received.providerId === providerId);
    await b.ok('POST', `/received/${id}/accept`);
    return { providerId, access: () => b.ok('POST', `/received/${id}/access`, { renew: true }) };
  }
  /** Through each replica's relay, which verifies the token as the gateway does after it. */
  async function read({ url, authorization }) {
    for (const replica of a.replicas) {
      const answer = await fetch(`${replica.url}${new URL(url).pathname}/a.txt`, { headers: { authorization } });
      expect([answer.status, await answer.text()]).toEqual([200, 'first']);
    }
    return kidOf(authorization);
  }
  const lasting = await share(a.replicas[0]);
  const oldest = await lasting.access();
  const lives = a.replicas.map(() => []);
  let running = true;
  const repeat = async (step) => {
    while (running) await step();
  };
  const traffic = Promise.all([
    repeat(() => read(oldest)),
    repeat(async () => read(await lasting.access())),
    ...a.replicas.map((replica, n) =>
      repeat(async () => {
        const { providerId, access } = await share(replica);
        const kid = await read(await access());
        await replica.ok('DELETE', `/shares/${providerId}`);
        lives[n].push(kid);
      }),
    ),
  ]);
  const usedByBoth = (kid) => () => lives.every((kids) => kids.filter((used) => used === kid).length >= 2);
  const rotations = async () => {
    await expect.poll(usedByBoth(kidOf(oldest.authorization))).toBe(true);
    // Both waits are far shorter than the others' caches last, so they have to notice the unknown key by themselves.
    for (const [n, waitSeconds] of [1, 0].entries()) {
      const { items } = await a.replicas[n].ok('POST', '/keys/rotate', { waitSeconds });
      await expect.poll(usedByBoth(items.findLast(({ purpose }) => purpose === 'signing').kid)).toBe(true);
    }
  };
  await Promise.all([
    traffic,
    rotations().finally(() => {
      running = false;
    }),
  ]);
  await a.idle();
  await b.idle();

  expect(new Set(lives.flat()).size).toBe(3);
  // A refused message would have been tried again, so the logs must show that there was none.
  const complaints = [...b.logs, ...gateway.logs].filter(({ status }) => status >= 400);
  expect(complaints).toEqual([]);
  expect(a.replicas.flatMap((replica) => replica.logged(/"msg":"job (failed|given up)"|"level":"error"/))).toEqual([]);
  expect(await b.items('/received?state=accepted')).toMatchObject([{ providerId: lasting.providerId }]);
});
