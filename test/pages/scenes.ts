import { expect } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { startStandIn } from '../support/stand-in.js';

export const SSH_KEY = 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f alice@laptop';

/** A Directory Service in the older plain form. A test may change its `servers`. */
export async function startDirectory(servers, federation = 'Research Mesh') {
  const standIn = await startStandIn();
  const directory = Object.assign(standIn, { url: `${standIn.origin}/servers`, servers });
  directory.routes['GET /servers'] = () => [200, { federation, servers: directory.servers }];
  return directory;
}

/** Resolves when the front door has a good copy of this many Directory Services. */
export function refreshed(door, count = 1) {
  return expect.poll(() => door.sql('select from directory_services where federation is not null')).toHaveLength(count);
}

/** A second replica, on a port of its own. */
export async function startReplica(door, options = {}) {
  const { OCM_LISTEN: _taken, ...env } = door.env;
  return startFrontDoor({ ...options, env: { ...env, ...options.env } });
}

/** Makes a stand-in peer list `share-1` as a folder with these entries. A name that ends in a slash is a folder. */
export function listFolder(peer, names) {
  const entry = (
    name,
  ) => `<d:response><d:href>/remote/dav/share-1/${encodeURIComponent(name.replace(/\/$/, ''))}</d:href>
    <d:propstat><d:prop><d:resourcetype>${/^$|\/$/.test(name) ? '<d:collection/>' : ''}</d:resourcetype>
    <d:getcontentlength>1500</d:getcontentlength></d:prop></d:propstat></d:response>`;
  const body = `<d:multistatus xmlns:d="DAV:">${['', ...names].map(entry).join('')}</d:multistatus>`;
  peer.routes['PROPFIND /remote/dav/share-1'] = () => [207, body, { 'content-type': 'application/xml' }];
}

/** A share from a stand-in peer. Gives the path of its page. */
export async function arrive(door, peer, fields = {}, { accept = true } = {}) {
  const answer = await peer.share(door, fields);
  expect(answer.status, answer.text).toBe(201);
  const [{ id }] = await door.items('/received');
  if (accept) await door.ok('POST', `/received/${id}/accept`);
  return `/received/${id}`;
}

/** The `protocol` of a share that is a web app at `uri`. */
export function webApp(uri, more = {}) {
  const entry = { uri, targets: ['blank'], permissions: ['read'], sharedSecret: 'the-secret-of-the-app' };
  return { name: 'multi', webapp: { ...entry, requirements: ['must-exchange-token'], ...more } };
}

/** The peer's user asks Alice for a collection. Gives the path of the request's page. */
export async function askForCollection(door, peer, collectionId) {
  const collection = { owner: `alice@${door.server}`, shareWith: `tomas@${peer.server}`, permissions: ['read'] };
  const notice = { notificationType: 'REQUEST_SHARE', senderDomain: peer.server, collectionId, shareType: 'user' };
  const answer = await peer.post(`${door.origin}/ocm/notifications`, {
    ...notice,
    resourceType: 'collection',
    notification: { collection },
  });
  expect(answer.status, answer.text).toBe(201);
  return `/requests/${(await door.items('/requests'))[0].id}`;
}
