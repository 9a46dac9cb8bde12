import { expect, test } from 'vitest';
import { runCommand, startCommand } from '../support/process.js';
import { freePort, newDatabase, query } from '../support/resources.js';
import { sendingScene } from '../support/scenes.js';
import { verifiedJwt } from '../support/stand-in.js';

const SECRET_KEY = 'the secret key of the Token Server, long enough';

/** A share from before the switch, and then a Token Server, paired as it says. */
async function delegatingScene({ direct = false, ...options } = {}) {
  const scene = await sendingScene(options);
  const { door, storage } = scene;
  await door.ok(
    'PUT',
    '/pairings/files',
    storage.pairing({ modes: ['provisioned', 'introspected'], domain: storage.server }),
  );
  const earlier = await scene.share();
  const port = await freePort();
  const env = { DATABASE_URL: await newDatabase(), OCM_SECRET_KEY: SECRET_KEY };
  const start = () =>
    startCommand(['token-server', '--ocm', door.origin, '--listen', `127.0.0.1:${port}`], {
      env,
      ready: /pairing add.*\n/,
    });
  const running = await start();
  const [, uri, integrationApi] = /--token-server (\S+) --integration-api (\S+)/.exec(running.output.stderr);
  await door.ok('PUT', '/pairings/tokens', { modes: ['provisioned'], integrationApi, tokenServer: { uri, direct } });
  const grants = () => query(env.DATABASE_URL, 'select provider_id from grants');
  const introspect = async (at, token) =>
    (await storage.post(`${at}/ocm/introspect`, new URLSearchParams({ token }))).body;
  return { ...scene, earlier, running, start, grants, introspect, tokens: { origin: uri } };
}

test('it mints the secret and signs the tokens, behind the front door, which keeps only a hash', async () => {
  const { door, peer, share, earlier, running, grants, introspect, tokens } = await delegatingScene();
  const { providerId, secret, path } = await share();
  expect(
    await door.sql('select secret_sealed, announcement_sealed from shares where provider_id = $1', [providerId]),
  ).toEqual([{ secret_sealed: null, announcement_sealed: null }]);
  expect((await door.get('/.well-known/ocm')).body.tokenEndPoint).toBe(`${door.origin}/ocm/token`);

  const token = (await peer.exchange(door, secret)).body.access_token;
  const { header, claims } = await verifiedJwt(token);
  const { keys } = await (await fetch(`${tokens.origin}/.well-known/jwks.json`)).json();
  expect([header.kid, header.kid.split('#')[0]]).toEqual([keys[0].kid, `${door.origin}/ocm`]);
  expect(claims).toMatchObject({ iss: door.origin, sub: 'alice', client_id: providerId });
  expect((await fetch(`${door.origin}/dav/`, { headers: { authorization: `Bearer ${token}` } })).status).toBe(200);
  expect(await introspect(door.origin, token)).toMatchObject({ active: true, client_id: providerId });
  expect(await introspect(door.origin, secret)).toEqual({ active: false });
  expect((await verifiedJwt((await peer.exchange(door, earlier.secret)).body.access_token)).header.kid).not.toBe(
    header.kid,
  );

  // Only the front door may use the back channel.
  expect(
    (
      await peer.post(
        `${tokens.origin}/ocm-ip/token`,
        new URLSearchParams({ grant_type: 'authorization_code', code: secret }),
      )
    ).status,
  ).toBe(401);
  await door.ok('PATCH', path, { expiresAt: new Date(Date.now() + 100_000).toISOString() });
  await door.idle();
  expect((await peer.exchange(door, secret)).body.expires_in).toBeLessThanOrEqual(100);
  await door.ok('DELETE', path);
  await door.idle();
  expect(await grants()).toEqual([]);
  expect(JSON.stringify([(await running.stop()).stdout, door.logs, peer.bodies('/ocm/notifications')])).not.toContain(
    secret,
  );
});

test('while it is down a share waits, and an ending is immediate all the same', async () => {
  const { door, peer, send, running, start, grants, earlier } = await delegatingScene();
  await running.kill();
  const { status, body } = await send();
  expect([status, body.lastError]).toEqual([202, expect.stringContaining('Token Server "tokens"')]);
  expect((await peer.exchange(door, earlier.secret)).status).toBe(200);
  const second = await start();
  await door.retryNow();
  await door.idle();
  const secret = peer.secretOf(body.providerId);
  expect((await peer.exchange(door, secret)).status).toBe(200);

  await second.kill();
  expect((await peer.exchange(door, secret)).status).toBe(503);
  await door.ok('DELETE', `/shares/${body.providerId}`);
  expect((await peer.exchange(door, secret)).body.error).toBe('invalid_grant');
  await expect.poll(peer.noticeTypes).toEqual(['SHARE_UNSHARED']);
  await start();
  await door.retryNow();
  await door.idle();
  expect(await grants()).toEqual([]);
});

test('at its own URL it checks who asks, and hands earlier shares back to the front door', async () => {
  const { door, peer, share, earlier, introspect, tokens } = await delegatingScene({ direct: true });
  expect((await door.get('/.well-known/ocm')).body.tokenEndPoint).toBe(`${tokens.origin}/ocm/token`);
  const later = await share();
  for (const { secret, providerId, path } of [earlier, later]) {
    expect((await peer.exchange(tokens, secret, {}, { key: null })).body.error).toBe('invalid_client');
    const token = (await peer.exchange(tokens, secret)).body.access_token;
    expect(await introspect(tokens.origin, token)).toMatchObject({
      active: true,
      iss: door.origin,
      client_id: providerId,
    });
    const altered = token.replace(/\.[^.]*$/, `.${'A'.repeat(86)}`);
    expect(await introspect(tokens.origin, altered)).toEqual({ active: false });
    expect((await peer.post(`${tokens.origin}/ocm/introspect`, new URLSearchParams({ token }))).status).toBe(401);
    await door.ok('DELETE', path);
    await door.idle();
    expect((await peer.exchange(tokens, secret)).body.error).toBe('invalid_grant');
    expect(await introspect(tokens.origin, token)).toEqual({ active: false });
  }
});

test('its secret is the credential for a peer without the Code Flow', async () => {
  const { door, share, introspect } = await delegatingScene({ peer: { codeFlow: false } });
  const { secret, providerId } = await share();
  expect(await introspect(door.origin, secret)).toMatchObject({ active: true, client_id: providerId });
  const env = { DATABASE_URL: door.env.DATABASE_URL, OCM_SECRET_KEY: SECRET_KEY };
  expect((await runCommand(['token-server', '--ocm', door.origin], { env })).stderr).toContain(
    'a database of their own',
  );
});

test('a deny stops the tokens that it gives directly, and lifting it leaves the secret as it was', async () => {
  const { door, peer, share, tokens, introspect } = await delegatingScene({ direct: true });
  const { secret } = await share();
  const { access_token } = (await peer.exchange(tokens, secret)).body;
  await door.ok('PUT', `/peers/${peer.server}`, { trust: 'deny' });
  await door.idle();
  expect([(await peer.exchange(tokens, secret)).body.error, await introspect(tokens.origin, access_token)]).toEqual([
    'invalid_grant',
    { active: false },
  ]);
  await door.ok('DELETE', `/peers/${peer.server}`);
  await door.idle();
  expect((await peer.exchange(tokens, secret)).status).toBe(200);
});
