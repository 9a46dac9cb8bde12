import { z } from 'zod';
import { serverField } from '../ocm/index.js';
import {
  checkPairing,
  checkView,
  listPairings,
  pairingInput,
  pairingNameField,
  pairingView,
  presentPairing,
  putPairing,
  removePairing,
  requirePairing,
} from '../pairings/index.js';
import { getPeer, listPeers, peerInput, peerView, putPeer, removePeer } from '../peers/index.js';
import { releaseShares } from '../shares/index.js';
import { forceQuery, operation, pageOf, pageQuery } from './operation.js';

const pairing = { path: '/pairings/{name}', params: z.object({ name: pairingNameField }), answer: pairingView };
const peer = { path: '/peers/{server}', params: z.object({ server: serverField }), answer: peerView };

/** Our Protocol Servers, and the rules for peers. */
export const serverOperations = [
  operation(
    {
      id: 'listPairings',
      method: 'GET',
      path: '/pairings',
      summary: 'List pairings',
      query: pageQuery,
      answer: pageOf(pairingView),
    },
    ({ db }, { query }) => listPairings(db, query),
  ),
  operation(
    { ...pairing, id: 'putPairing', method: 'PUT', summary: 'Create or replace a pairing', body: pairingInput },
    ({ db }, { params, body }) => putPairing(db, params.name, body),
  ),
  operation({ ...pairing, id: 'getPairing', method: 'GET', summary: 'Show a pairing' }, async ({ db }, { params }) =>
    presentPairing(await requirePairing(db, params.name)),
  ),
  operation(
    { ...pairing, id: 'removePairing', method: 'DELETE', summary: 'Remove a pairing', query: forceQuery },
    ({ outbox, clock }, { params, query }) =>
      outbox.commit(async (tx) => {
        const removed = await removePairing(tx, params.name, clock());
        await releaseShares(tx, { pairingId: removed.id }, query.force, clock());
        return presentPairing(removed);
      }),
  ),
  operation(
    {
      ...pairing,
      id: 'checkPairing',
      method: 'POST',
      path: '/pairings/{name}/check',
      summary: 'See whether the Protocol Server answers',
      answer: checkView,
    },
    ({ db, http }, { params }) => checkPairing(db, http, params.name),
  ),

  operation(
    {
      id: 'listPeers',
      method: 'GET',
      path: '/peers',
      summary: 'List peer rules',
      query: pageQuery,
      answer: pageOf(peerView),
    },
    ({ db }, { query }) => listPeers(db, query),
  ),
  operation(
    { ...peer, id: 'putPeer', method: 'PUT', summary: "Create or replace a peer's rule", body: peerInput },
    ({ db }, { params, body }) => putPeer(db, params.server, body),
  ),
  operation({ ...peer, id: 'getPeer', method: 'GET', summary: "Show a peer's rule" }, ({ db }, { params }) =>
    getPeer(db, params.server),
  ),
  operation({ ...peer, id: 'removePeer', method: 'DELETE', summary: "Remove a peer's rule" }, ({ db }, { params }) =>
    removePeer(db, params.server),
  ),
];
