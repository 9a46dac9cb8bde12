import { z } from 'zod';
import {
  acceptInvite,
  contactInput,
  contactView,
  createInvite,
  inviteInput,
  inviteView,
  listContacts,
  listInvites,
  newInviteView,
  resolveAddress,
  withdrawInvite,
} from '../invites/index.js';
import { createLoginLink, loginLinkView } from '../logins/index.js';
import { pastedAddressField } from '../ocm/index.js';
import { dismissUser, removeContact } from '../parties/index.js';
import { getUser, listUsers, putUser, userIdField, userInput, userView } from '../users/index.js';
import { audited } from './audited.js';
import { forceQuery, operation, pageOf, pageQuery } from './operation.js';

const user = { path: '/users/{id}', params: z.object({ id: userIdField }), answer: userView };
const ofUser = pageQuery.extend({ user: userIdField.optional() });

/** Users, their invites and their contacts. */
export const peopleOperations = [
  operation(
    {
      id: 'listUsers',
      method: 'GET',
      path: '/users',
      summary: 'List users',
      query: pageQuery,
      answer: pageOf(userView),
    },
    (deps, { query }) => listUsers(deps, query),
  ),
  operation(
    {
      ...user,
      id: 'putUser',
      method: 'PUT',
      summary: 'Create or replace a user',
      body: userInput,
    },
    (deps, { params: { id }, body }) =>
      audited(deps, (tx) => putUser(tx, deps.site, id, body), { action: 'user.saved', subject: id, user: id }),
  ),
  operation({ ...user, id: 'getUser', method: 'GET', summary: 'Show a user' }, (deps, { params }) =>
    getUser(deps, params.id),
  ),
  operation(
    {
      ...user,
      id: 'removeUser',
      method: 'DELETE',
      summary: 'Remove a user, and decline their received shares',
      query: forceQuery,
    },
    (deps, { params: { id }, query }) =>
      audited(deps, (tx) => dismissUser(tx, deps, id, query.force), { action: 'user.removed', subject: id, user: id }),
  ),
  operation(
    {
      id: 'createLoginLink',
      method: 'POST',
      path: '/users/{id}/login-link',
      summary: 'Make a link that signs a user in to the pages, where there is no OpenID provider',
      params: user.params,
      answer: loginLinkView,
      statuses: { 201: 'The link' },
    },
    (deps, { params }) => createLoginLink(deps, params.id),
  ),

  operation(
    {
      id: 'createInvite',
      method: 'POST',
      path: '/invites',
      summary: 'Make an invite',
      body: inviteInput,
      answer: newInviteView,
      statuses: { 201: 'The invite' },
    },
    (deps, { body }) => createInvite(deps, body),
  ),
  operation(
    {
      id: 'listInvites',
      method: 'GET',
      path: '/invites',
      summary: 'List invites',
      query: ofUser,
      answer: pageOf(inviteView),
    },
    (deps, { query }) => listInvites(deps, query),
  ),
  operation(
    {
      id: 'withdrawInvite',
      method: 'DELETE',
      path: '/invites/{id}',
      summary: 'Withdraw an invite',
      params: z.object({ id: z.string() }),
      answer: inviteView,
    },
    (deps, { params }) => withdrawInvite(deps, params.id),
  ),

  operation(
    {
      id: 'acceptInvite',
      method: 'POST',
      path: '/contacts',
      summary: "Accept another server's invite",
      body: contactInput,
      answer: contactView,
      statuses: { 201: 'The inviter, now a contact' },
    },
    (deps, { body }) => acceptInvite(deps, body),
  ),
  operation(
    {
      id: 'listContacts',
      method: 'GET',
      path: '/contacts',
      summary: 'List contacts',
      query: ofUser,
      answer: pageOf(contactView),
    },
    ({ db }, { query }) => listContacts(db, query),
  ),
  operation(
    {
      id: 'removeContact',
      method: 'DELETE',
      path: '/contacts/{address}',
      summary: 'Remove a contact; shares stay',
      params: z.object({ address: pastedAddressField }),
      query: z.strictObject({ user: userIdField }),
      answer: contactView,
    },
    async (deps, { params, query: { user } }) =>
      removeContact(deps, user, await resolveAddress(deps.db, user, params.address)),
  ),
];
