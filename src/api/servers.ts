import { z } from 'zod';
import { labelField } from '../ocm/index.js';
import {
  checkPairing,
  checkView,
  listPairings,
  pairingInput,
  pairingView,
  presentPairing,
  putPairing,
  removePairing,
  requirePairing,
} from '../pairings/index.js';
import { getPeer, listPeers, peerInput, peerPattern, peerView, putPeer, removePeer } from '../peers/index.js';
import { followDeny, releaseShares } from '../shares/index.js';
import { audited } from './audited.js';
import { forceQuery, operation, pageOf, pageQuery } from './operation.js';

const pairing = { path: '/pairings/{name}', params: z.object({ name: labelField }), answer: pairingView };
const peer = { path: '/peers/{server}', params: z.object({ server: peerPattern }), answer: peerView };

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
    {
      ...pairing,
      id: 'putPairing',
      method: 'PUT',
      summary: 'Create or replace a pairing',
      query: z.strictObject({
        move: z
          .stringbool('must be true or false')
          .default(true)
          .describe('With false, refuse if a server at another address has this name'),
      }),
      body: pairingInput,
    },
    async (deps, { params, query, body }) => {
      const saved = await audited(
        deps,
        (tx) => putPairing(tx, params.name, body, query),
        (saved) => ({ action: 'pairing.saved', subject: saved.name, detail: { saved } }),
      );
      // The check publishes its key. If it is down now, the first share does that.
      if (saved.tokenServer) await checkPairing(deps, params.name);
      return saved;
    },
  ),
  operation({ ...pairing, id: 'getPairing', method: 'GET', summary: 'Show a pairing' }, async ({ db }, { params }) =>
    presentPairing(await requirePairing(db, params.name)),
  ),
  operation(
    {
      ...pairing,
      id: 'removePairing',
      method: 'DELETE',
      summary: 'Remove a pairing',
      query: forceQuery,
    },
    (deps, { params, query }) =>
      audited(
        deps,
        async (tx) => {
          const removed = await removePairing(tx, params.name, deps.clock());
          await releaseShares(tx, deps, { pairingId: removed.id }, query.force);
          return presentPairing(removed);
        },
        { action: 'pairing.removed', subject: params.name },
      ),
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
    (deps, { params }) => checkPairing(deps, params.name),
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
    {
      ...peer,
      id: 'putPeer',
      method: 'PUT',
      summary: "Create or replace a peer's rule",
      body: peerInput,
    },
    (deps, { params, body }) =>
      audited(
        deps,
        (tx) => followDeny(tx, params.server.host, () => putPeer(tx, params.server, body)),
        (saved) => ({ action: 'peer.saved', subject: saved.server, detail: { saved } }),
      ),
  ),
  operation({ ...peer, id: 'getPeer', method: 'GET', summary: "Show a peer's rule" }, ({ db }, { params }) =>
    getPeer(db, params.server),
  ),
  operation(
    { ...peer, id: 'removePeer', method: 'DELETE', summary: "Remove a peer's rule" },
    (deps, { params: { server: pattern } }) =>
      audited(deps, (tx) => followDeny(tx, pattern.host, () => removePeer(tx, pattern)), {
        action: 'peer.removed',
        subject: pattern.server,
      }),
  ),
];
