import { createServer, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { startPeer } from '../support/peer.js';
import { freePort } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';

async function examine(door, server) {
  const { ok, findings } = await door.ok('POST', '/doctor', { server });
  for (const { level, advice } of findings) expect(Boolean(advice)).toBe(level !== 'ok');
  const at = (wanted) =>
    findings
      .filter(({ level }) => level === wanted)
      .map(({ check, message, advice }) => `${check}: ${message}; ${advice}`);
  return { ok, failed: at('failed'), warnings: at('warning'), fine: at('ok').join('\n') };
}
const saying = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

test('a sound trial set-up passes, and a Protocol Server that refuses our signature does not', async () => {
  const { clock, door, storage } = await sendingScene();
  const sound = await examine(door);
  expect(sound).toMatchObject({ ok: true, warnings: saying(/^TLS: .*trial/, /^pairing files: .*introspected/) });
  for (const check of [
    'public URL',
    'keys',
    'signature',
    'older signature',
    'relay',
    'clock',
    'database',
    'pairing files',
  ])
    expect(sound.fine).toMatch(new RegExp(`^${check}: `, 'm'));
  await door.ok(
    'PUT',
    '/pairings/files',
    storage.pairing({ protocols: { webdav: { uri: `${storage.origin}/typo` } } }),
  );
  expect((await examine(door)).warnings).toContainEqual(expect.stringMatching(/typo answered 404.*--webdav/));
  storage.routes['POST /ip/revoke'] = () => [401, { message: 'unknown OCM server' }];
  clock.advance(100);
  expect(await examine(door)).toMatchObject({
    ok: false,
    failed: saying(/^clock: .* (99|100|101) s behind/, /^pairing files: .*unknown OCM server/),
  });
});

test('it finds a public URL that leads nowhere, and a proxy that rewrites Date or blocks WebDAV', async () => {
  const port = await freePort();
  const door = await startFrontDoor({ env: { OCM_PUBLIC_URL: `http://localhost:${port}` } });
  expect((await examine(door)).failed).toEqual(saying(/^public URL: .*nothing is listening.*OCM_PUBLIC_URL/));

  const proxy = createServer((incoming, outgoing) => {
    if (incoming.method === 'PROPFIND') return outgoing.writeHead(405).end();
    const headers = {
      ...incoming.headers,
      host: 'app.internal',
      'x-forwarded-for': '192.0.2.1',
      date: new Date(Date.now() + 2000).toUTCString(),
    };
    incoming.pipe(
      request(door.url + incoming.url, { method: incoming.method, headers }, (answer) =>
        answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
      ),
    );
  }).listen(port, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  const { failed, warnings } = await examine(door);
  expect(failed).toEqual(saying(/^older signature: .*Date/, /^relay: .*405/));
  expect(warnings).toContainEqual(expect.stringMatching(/^proxy: .*127.0.0.1.*OCM_TRUSTED_PROXIES/));
});

test('it says what would happen with another server, and what to do about it', async () => {
  const { door, peer } = await sendingScene();
  const current = await examine(door, peer.server);
  expect(current).toMatchObject({ ok: true, warnings: [] });
  expect(current.fine).toMatch(
    /dialect: current.*\nkeys: it signs, with Ed25519.*\nclock.*\nsending: .*provisioned mode.*\nreceiving: /,
  );

  const old = await startPeer({ keyless: true, codeFlow: false });
  expect(await examine(door, old.server)).toMatchObject({
    failed: saying(/^sending: .*introspected mode/),
    warnings: saying(/^receiving: .*--unsigned/),
  });
  await old.stop();
  expect((await examine(door, old.server)).failed).toEqual(saying(/^discovery: .*nothing is listening/));
  await door.ok('PUT', '/peers/localhost', { trust: 'deny' });
  expect((await examine(door, peer.server)).failed).toEqual(saying(/^rules: .*denied/));
});

test('its advice keeps what a rule already says', async () => {
  const { door, peer } = await sendingScene({ peer: { keyless: true }, env: { OCM_ACCEPT_FROM: 'allowlist' } });
  await door.ok('PUT', `/peers/${peer.server}`, { trust: 'allow', autoAccept: true, maxPending: 0 });
  expect((await examine(door, peer.server)).warnings).toEqual(
    saying(/peer allow \S+ --unsigned --auto-accept --max-pending 0"/),
  );
});
