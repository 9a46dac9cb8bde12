import { once } from 'node:events';
import { expect, test } from 'vitest';
import { ADMIN_TOKEN } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { sendingScene, shareWith } from '../support/scenes.js';
import { converse, head, keepWriting, startPlainServer } from './raw.js';

const PACES = { endless: [' '.repeat(32_768), 10], dripping: [' ', 200] };
/** What a busy machine may add to a limit. */
const SLACK_SECONDS = 8;

/** Clients that never finish. Each case gives what it saw, and what it should have. */
function slowClients({ door }) {
  const attempt = async (name, status, limitSeconds, talk) => {
    const seen = await converse(door.url, (limitSeconds + SLACK_SECONDS) * 1000, talk);
    // A client that is still writing when it is cut off may meet the reset before it has read the answer.
    const lostAnswer = seen.status === undefined && /^(endless|dripping)/.test(name);
    return [
      { name, status: seen.status, hung: seen.hung },
      { name, status: lostAnswer ? undefined : status, hung: false },
    ];
  };
  const admin = ['Authorization', `Bearer ${ADMIN_TOKEN}`];
  const withBody = (pace, method, path, status, limitSeconds, ...headers) =>
    attempt(`${pace} body of ${method} ${path}`, status, limitSeconds, (socket) => {
      const [text, everyMs] = PACES[pace];
      socket.write(head(method, path, [['Host', 'localhost'], ['Transfer-Encoding', 'chunked'], ...headers]));
      keepWriting(socket, `${text.length.toString(16)}\r\n${text}\r\n`, everyMs);
    });
  const read = [
    ['/ocm/shares'],
    ['/ocm/notifications'],
    ['/ocm/invite-accepted'],
    ['/ocm/token'],
    ['/ocm/introspect'],
    ['/wayf'],
    ['/api/v1/shares', admin],
  ];
  const neverRead = [
    ['POST', '/api/v1/shares', 401],
    ['PUT', '/dav/a', 401],
    ['GET', '/dav/a', 401],
    ['PUT', '/ocm/shares', 405],
    ['POST', '/nowhere', 404],
    ['GET', '/.well-known/ocm', 200],
    ['HEAD', '/healthz', 200],
  ];
  const start = 'POST /ocm/shares HTTP/1.1\r\nHost: localhost\r\n';
  return [
    ...read.flatMap(([path, ...headers]) => [
      withBody('endless', 'POST', path, 413, 2, ...headers),
      withBody('dripping', 'POST', path, 408, 12, ...headers),
    ]),
    ...Object.keys(PACES).flatMap((pace) => neverRead.map((call) => withBody(pace, ...call, 2))),
    attempt('a body that is promised and never sent', 408, 12, (socket) => {
      socket.write(`${start}Content-Length: 10\r\n\r\n`);
    }),
    attempt('a body that is too large by its own account', 413, 2, (socket) => {
      socket.write(`${start}Content-Length: 1000000000\r\n\r\n`);
    }),
    attempt('not a word', 408, 21, () => {}),
    attempt('dripping headers', 408, 21, (socket) => socket.write(start) && keepWriting(socket, 'A: b\r\n', 200)),
    attempt('dripping headers of a second request', 200, 21, (socket) => {
      socket.write(`GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n${start}`);
      keepWriting(socket, 'A: b\r\n', 200);
    }),
    attempt('endless headers', 431, 2, (socket) => {
      socket.write(start);
      keepWriting(socket, `A: ${'b'.repeat(1000)}\r\n`, 10);
    }),
  ];
}

/** A server that begins every answer and ends none. `left` resolves when its first caller has hung up. */
async function startBabbler(pace) {
  const { http, origin, server } = await startPlainServer((request, response) => {
    const isDav = request.method === 'PROPFIND';
    response.writeHead(isDav ? 207 : 200).write(isDav ? '<multistatus xmlns="DAV:">' : '{');
    keepWriting(response, ...PACES[pace]);
  });
  const left = once(http, 'request').then(async ([, response]) => {
    const began = performance.now();
    await once(response, 'close');
    return (performance.now() - began) / 1000;
  });
  return { origin, server, left };
}

/** Peers and Protocol Servers that never finish. Each case causes one call, and gives the reason that is on record. */
function slowAnswers({ door, storage }) {
  const delivery = async (server, fields) => {
    const { providerId } = await door.ok('POST', '/shares', shareWith(`tomas@${server}`, fields));
    const failure = () => door.logs.find(({ subject, msg }) => subject === providerId && msg === 'job failed');
    await expect.poll(failure).toBeDefined();
    expect((await door.ok('DELETE', `/shares/${providerId}`)).state).toBe('revoked');
    return failure().error;
  };
  const causes = {
    discovery: (babbler) => delivery(babbler.server),
    'a share': (babbler, peer) => {
      peer.discovery.endPoint = babbler.origin;
      return delivery(peer.server);
    },
    'a provisioning': async (babbler, peer, pace) => {
      await door.ok(
        'PUT',
        `/pairings/${pace}`,
        storage.pairing({ integrationApi: babbler.origin, resourceTypes: [pace] }),
      );
      peer.discovery.resourceTypes[0].name = pace;
      return delivery(peer.server, { resourceType: pace });
    },
    keys: async (babbler, peer) => {
      peer.discovery.jwksUri = babbler.origin;
      const { status, body } = await peer.share(door);
      expect(status).toBe(503);
      return door.logs.find(({ requestId }) => requestId === body.requestId).err.message;
    },
    'a WebDAV probe': async (babbler, peer) => {
      const providerId = babbler.server;
      await peer.share(door, { providerId, webdav: { uri: `${babbler.origin}/dav` } });
      const { id } = (await door.items('/received')).find((share) => share.providerId === providerId);
      return (await door.ok('POST', `/received/${id}/check`)).lastError;
    },
  };
  const reasons = { endless: /larger than 256 KiB|too large/, dripping: /within 10 s|cut off/ };
  const attempt = async (what, pace) => {
    const name = `${pace} answer to ${what}`;
    const babbler = await startBabbler(pace);
    const reason = await causes[what](babbler, await startPeer(), pace);
    const hung = (await babbler.left) > (pace === 'endless' ? 0 : 10) + SLACK_SECONDS;
    return [
      { name, reason, hung },
      { name, reason: expect.stringMatching(reasons[pace]), hung: false },
    ];
  };
  return Object.keys(causes).flatMap((what) => Object.keys(PACES).map((pace) => attempt(what, pace)));
}

// All at once, because the limits are real.
test('what is slow or endless is cut off in both directions, while an ordinary share goes through', async () => {
  const scene = await sendingScene();
  const ordinary = async () => {
    const { providerId } = (await scene.send()).body;
    await expect.poll(scene.door.stateOf(`/shares/${providerId}`)).toBe('sent');
    return [(await scene.peer.exchange(scene.door, scene.peer.secretOf(providerId))).status, 200];
  };
  const outcomes = await Promise.all([...slowClients(scene), ...slowAnswers(scene), ordinary()]);
  expect(outcomes.map(([seen]) => seen)).toEqual(outcomes.map(([, wanted]) => wanted));
});
