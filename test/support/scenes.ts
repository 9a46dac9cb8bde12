import { startFrontDoor } from './front-door.js';
import { startPeer } from './peer.js';
import { startProtocolServer } from './protocol-server.js';
import { movableClock } from './resources.js';

export const shareWith = (address, fields = {}) => ({
  owner: 'alice',
  shareWith: address,
  name: 'Plans',
  resourceType: 'folder',
  resource: 'projects/plans',
  permissions: ['read'],
  ...fields,
});

/** Alice's front door, and Tomas's server. */
export async function receivingScene({ env = {}, peer: peerOptions = {} } = {}) {
  const clock = movableClock();
  const door = await startFrontDoor({ env, clock, users: ['alice'] });
  return { clock, door, peer: await startPeer({ clock, ...peerOptions }) };
}

/** The same, with a paired Protocol Server. `send` gives the API's answer; `share` insists on delivery. */
export async function sendingScene({ pairing = {}, ...options } = {}) {
  const scene = await receivingScene(options);
  const { clock, door, peer } = scene;
  const storage = await startProtocolServer({ clock });
  await door.ok('PUT', '/pairings/files', storage.pairing(pairing));
  const send = (fields, headers) => door.api('POST', '/shares', shareWith(`tomas@${peer.server}`, fields), headers);
  const share = async (fields) => {
    const { status, text, body } = await send(fields);
    if (status !== 201) throw new Error(`the share was not delivered: ${text}`);
    return { ...body, path: `/shares/${body.providerId}`, secret: peer.secretOf(body.providerId) };
  };
  return { ...scene, storage, send, share };
}

/** Alice's front door with a Protocol Server, and another for Bob and Carol. */
export async function twoDoorScene({ env = {} } = {}) {
  const clock = movableClock();
  const [a, b, storage] = await Promise.all([
    startFrontDoor({ clock, users: ['alice'] }),
    startFrontDoor({ clock, env, users: ['bob', 'carol'] }),
    startProtocolServer({ clock }),
  ]);
  await a.ok('PUT', '/pairings/files', storage.pairing());
  const share = async (to, fields) => {
    const made = await a.ok('POST', '/shares', shareWith(`${to}@${b.server}`, fields));
    return { ...made, path: `/shares/${made.providerId}` };
  };
  const settle = async () => {
    for (const door of [a, b, a]) await door.idle();
  };
  return { clock, a, b, storage, share, settle };
}
