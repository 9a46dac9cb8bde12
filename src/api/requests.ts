import { z } from 'zod';
import {
  approvalInput,
  approveRequest,
  collectionInput,
  declineRequest,
  getRequest,
  listRequests,
  requestCollection,
  requestReshare,
  requestState,
  requestView,
  reshareInput,
} from '../share-requests/index.js';
import { userIdField } from '../users/index.js';
import { operation, pageOf, pageQuery } from './operation.js';

const one = { method: 'POST', params: z.object({ id: z.string() }), answer: requestView } as const;
const statuses = { 201: 'The request is stored, and on its way' };

/** Requests to share a share again, or to share a collection. */
export const requestOperations = [
  operation(
    {
      id: 'listRequests',
      method: 'GET',
      path: '/requests',
      summary: 'List requests in both directions, newest first',
      query: pageQuery.extend({ user: userIdField.optional(), state: requestState.optional() }),
      answer: pageOf(requestView),
    },
    ({ db }, { query }) => listRequests(db, query),
  ),
  operation(
    { ...one, id: 'getRequest', method: 'GET', path: '/requests/{id}', summary: 'Show a request' },
    ({ db }, { params }) => getRequest(db, params.id),
  ),
  operation(
    {
      ...one,
      id: 'approveRequest',
      path: '/requests/{id}/approve',
      summary: 'Say yes, which makes the share',
      body: approvalInput,
    },
    (deps, { params, body }) => approveRequest(deps, params.id, body),
  ),
  operation({ ...one, id: 'declineRequest', path: '/requests/{id}/decline', summary: 'Say no' }, (deps, { params }) =>
    declineRequest(deps, params.id),
  ),
  operation(
    {
      id: 'requestCollection',
      method: 'POST',
      path: '/requests',
      summary: "Ask another server's user for a collection",
      body: collectionInput,
      answer: requestView,
      statuses,
    },
    (deps, { body }) => requestCollection(deps, body),
  ),
  operation(
    {
      ...one,
      id: 'requestReshare',
      path: '/received/{id}/reshare',
      summary: 'Ask the owner to share it with a third party',
      body: reshareInput,
      statuses,
    },
    (deps, { params, body }) => requestReshare(deps, params.id, body),
  ),
];
