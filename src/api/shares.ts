import { z } from 'zod';
import { idText } from '../ocm/index.js';
import {
  accessInput,
  accessShare,
  accessView,
  answerShare,
  checkReceived,
  getReceived,
  listReceived,
  receivedState,
  receivedView,
} from '../received/index.js';
import {
  changeShare,
  createShare,
  getShare,
  listShares,
  revokeShare,
  shareChange,
  shareInput,
  shareState,
  shareView,
} from '../shares/index.js';
import { userIdField } from '../users/index.js';
import { operation, pageOf, pageQuery } from './operation.js';

const share = { path: '/shares/{providerId}', params: z.object({ providerId: z.string() }), answer: shareView };
const received = { method: 'POST', params: z.object({ id: z.string() }), answer: receivedView } as const;

/** Shares that we send, and shares that we receive. */
export const shareOperations = [
  operation(
    {
      id: 'createShare',
      method: 'POST',
      path: '/shares',
      summary: 'Share a resource',
      headers: z.object({ 'Idempotency-Key': idText(255).optional().describe('A repeat returns the same share') }),
      body: shareInput,
      answer: shareView,
      statuses: { 201: 'The peer has the share', 202: 'The share is stored, and delivery goes on; see lastError' },
    },
    (deps, { body, headers }) => createShare(deps, body, headers['Idempotency-Key']),
    ({ state }) => (state === 'pending' ? 202 : 201),
  ),
  operation(
    {
      id: 'listShares',
      method: 'GET',
      path: '/shares',
      summary: 'List sent shares, newest first',
      query: pageQuery.extend({ owner: userIdField.optional(), state: shareState.optional() }),
      answer: pageOf(shareView),
    },
    (deps, { query }) => listShares(deps, query),
  ),
  operation({ ...share, id: 'getShare', method: 'GET', summary: 'Show a share' }, (deps, { params }) =>
    getShare(deps, params.providerId),
  ),
  operation(
    { ...share, id: 'changeShare', method: 'PATCH', summary: "Change a share's rights or expiry", body: shareChange },
    (deps, { params, body }) => changeShare(deps, params.providerId, body),
  ),
  operation({ ...share, id: 'revokeShare', method: 'DELETE', summary: 'Revoke a share' }, (deps, { params }) =>
    revokeShare(deps, params.providerId),
  ),

  operation(
    {
      id: 'listReceived',
      method: 'GET',
      path: '/received',
      summary: 'List received shares, newest first',
      query: pageQuery.extend({ user: userIdField.optional(), state: receivedState.optional() }),
      answer: pageOf(receivedView),
    },
    (deps, { query }) => listReceived(deps, query),
  ),
  operation(
    { ...received, id: 'getReceived', method: 'GET', path: '/received/{id}', summary: 'Show a received share' },
    (deps, { params }) => getReceived(deps, params.id),
  ),
  operation(
    { ...received, id: 'acceptReceived', path: '/received/{id}/accept', summary: 'Accept a share' },
    (deps, { params }) => answerShare(deps, params.id, 'accepted'),
  ),
  operation(
    { ...received, id: 'declineReceived', path: '/received/{id}/decline', summary: 'Decline or leave a share' },
    (deps, { params }) => answerShare(deps, params.id, 'declined'),
  ),
  operation(
    {
      ...received,
      id: 'checkReceived',
      path: '/received/{id}/check',
      summary: "See whether the sender's server opens it, and note its type and rights",
    },
    (deps, { params }) => checkReceived(deps, params.id),
  ),
  operation(
    {
      ...received,
      id: 'accessReceived',
      path: '/received/{id}/access',
      summary: 'Get the URL and credential of an accepted share',
      body: accessInput,
      answer: accessView,
    },
    (deps, { params, body }) => accessShare(deps, params.id, body),
  ),
];
