import { z } from 'zod';
import {
  apiTokenInput,
  apiTokenView,
  createApiToken,
  listApiTokens,
  newApiTokenView,
  revokeApiToken,
} from '../api-tokens/index.js';
import { auditView, listAudit } from '../audit/index.js';
import { examinePeer, examineSelf, reportView } from '../doctor/index.js';
import { keysView, listKeys, revokeKey, rotateKey, rotationInput } from '../keys/index.js';
import { idText, labelField, pastedServerField } from '../ocm/index.js';
import { dropJob, jobIdField, jobView, listJobs, readStatus, retryJobs, statusView } from '../upkeep/index.js';
import { userIdField } from '../users/index.js';
import { audited } from './audited.js';
import { operation, pageOf, pageQuery } from './operation.js';

const destination = idText().optional();

/** Keys, API tokens, and what shows how the server is doing. */
export const upkeepOperations = [
  operation(
    { id: 'listKeys', method: 'GET', path: '/keys', summary: 'List our keys', answer: keysView },
    ({ keyring }) => listKeys(keyring),
  ),
  operation(
    {
      id: 'rotateKey',
      method: 'POST',
      path: '/keys/rotate',
      summary: 'Publish a new key, which takes over later',
      body: rotationInput,
      answer: keysView,
    },
    (deps, { body }) => rotateKey(deps, body),
  ),
  operation(
    {
      id: 'revokeKey',
      method: 'DELETE',
      path: '/keys/{id}',
      summary: 'Drop a key at once',
      params: z.object({ id: idText(64) }),
      answer: keysView,
    },
    (deps, { params }) => revokeKey(deps, params.id),
  ),

  operation(
    {
      id: 'listApiTokens',
      method: 'GET',
      path: '/tokens',
      summary: 'List API tokens',
      query: pageQuery,
      answer: pageOf(apiTokenView),
    },
    ({ db }, { query }) => listApiTokens(db, query),
  ),
  operation(
    {
      id: 'createApiToken',
      method: 'POST',
      path: '/tokens',
      summary: 'Make an API token',
      body: apiTokenInput,
      answer: newApiTokenView,
      statuses: { 201: 'The token' },
    },
    (deps, { body }) =>
      audited(
        deps,
        (tx) => createApiToken(tx, body, deps.clock()),
        ({ name, scopes }) => ({ action: 'token.created', subject: name, detail: { scopes } }),
      ),
  ),
  operation(
    {
      id: 'revokeApiToken',
      method: 'DELETE',
      path: '/tokens/{name}',
      summary: 'Revoke an API token',
      params: z.object({ name: labelField }),
      answer: apiTokenView,
    },
    (deps, { params: { name } }) =>
      audited(deps, (tx) => revokeApiToken(tx, name), { action: 'token.revoked', subject: name }),
  ),

  operation(
    {
      id: 'getStatus',
      method: 'GET',
      path: '/status',
      summary: 'Count shares and waiting messages, and check the pairings',
      answer: statusView,
    },
    (deps) => readStatus(deps),
  ),
  operation(
    {
      id: 'listJobs',
      method: 'GET',
      path: '/outbox',
      summary: 'List waiting messages, newest first',
      query: pageQuery.extend({ destination }),
      answer: pageOf(jobView),
    },
    ({ db }, { query }) => listJobs(db, query),
  ),
  operation(
    {
      id: 'retryJobs',
      method: 'POST',
      path: '/outbox/retry',
      summary: "Try one job now, or a destination's, or all",
      body: z.strictObject({ id: jobIdField.optional(), destination }),
      answer: z.object({ retried: z.int() }),
    },
    (deps, { body }) => retryJobs(deps, body),
  ),
  operation(
    {
      id: 'dropJob',
      method: 'DELETE',
      path: '/outbox/{id}',
      summary: 'Give a job up',
      params: z.object({ id: jobIdField }),
      answer: jobView,
    },
    (deps, { params }) =>
      audited(
        deps,
        (tx) => dropJob(tx, deps, params.id),
        ({ id, kind, subject, destination }) => ({
          action: 'job.dropped',
          subject: id,
          detail: { kind, subject, destination },
        }),
      ),
  ),
  operation(
    {
      id: 'listAudit',
      method: 'GET',
      path: '/audit',
      summary: 'List who did what, newest first',
      query: pageQuery.extend({ subject: idText().optional(), user: userIdField.optional() }),
      answer: pageOf(auditView),
    },
    ({ db }, { query }) => listAudit(db, query),
  ),
  operation(
    {
      id: 'doctor',
      method: 'POST',
      path: '/doctor',
      summary: 'Examine this server as a peer sees it, or another server',
      body: z.strictObject({ server: pastedServerField.optional() }),
      answer: reportView,
    },
    (deps, { body }) => (body.server ? examinePeer(deps, body.server) : examineSelf(deps)),
  ),
];
