import { z } from 'zod';
import type { Deed } from '../audit/index.js';
import { changeGroup, dissolveGroup, putGroup } from '../parties/index.js';
import type { Deps } from '../peers/index.js';
import { getGroup, groupInput, groupView, listGroups, type MemberChange, userIdField } from '../users/index.js';
import { audited } from './audited.js';
import { operation, pageOf, pageQuery } from './operation.js';

const group = { path: '/groups/{id}', params: z.object({ id: userIdField }), answer: groupView };
const member = {
  path: '/groups/{id}/members/{user}',
  params: z.object({ id: userIdField, user: userIdField }),
  answer: groupView,
};

function change(deps: Deps, id: string, members: MemberChange, deed: Deed) {
  return audited(
    deps,
    async (db) => {
      await changeGroup(db, deps, id, members);
      return getGroup({ db, site: deps.site }, id);
    },
    deed,
  );
}

/** Local groups, with which other servers' users can share. */
export const groupOperations = [
  operation(
    {
      id: 'listGroups',
      method: 'GET',
      path: '/groups',
      summary: 'List groups, at most 100 a page',
      query: pageQuery.extend({ limit: pageQuery.shape.limit.transform((limit) => Math.min(limit, 100)) }),
      answer: pageOf(groupView),
    },
    (deps, { query }) => listGroups(deps, query),
  ),
  operation(
    {
      ...group,
      id: 'putGroup',
      method: 'PUT',
      summary: 'Create or replace a group',
      body: groupInput,
    },
    (deps, { params: { id }, body }) =>
      audited(deps, (tx) => putGroup(tx, deps, id, body), { action: 'group.saved', subject: id }),
  ),
  operation({ ...group, id: 'getGroup', method: 'GET', summary: 'Show a group' }, (deps, { params }) =>
    getGroup(deps, params.id),
  ),
  operation(
    {
      ...group,
      id: 'removeGroup',
      method: 'DELETE',
      summary: 'Remove a group, and end what it has received',
    },
    (deps, { params: { id } }) =>
      audited(deps, (tx) => dissolveGroup(tx, deps, id), { action: 'group.removed', subject: id }),
  ),
  operation(
    {
      ...member,
      id: 'addMember',
      method: 'PUT',
      summary: "Add a member, who is offered the group's shares",
    },
    (deps, { params: { id, user } }) =>
      change(deps, id, { add: [user] }, { action: 'group.joined', subject: id, user }),
  ),
  operation(
    {
      ...member,
      id: 'removeMember',
      method: 'DELETE',
      summary: "Remove a member, who loses the group's shares",
    },
    (deps, { params: { id, user } }) =>
      change(deps, id, { remove: [user] }, { action: 'group.left', subject: id, user }),
  ),
];
