import { z } from 'zod';
import { importQuery, importUsers, importView, MAX_SHEET_BYTES } from '../users/index.js';
import { operation } from './operation.js';

export const importOperation = operation(
  {
    id: 'importUsers',
    method: 'POST',
    path: '/users/import',
    summary: 'Add and update users from a CSV file, all or none',
    query: importQuery,
    upload: { type: 'text/csv', maxBytes: MAX_SHEET_BYTES, maxSeconds: 300 },
    body: z.instanceof(Buffer),
    answer: importView,
  },
  (deps, { query, body }) => importUsers(deps, body, query),
);
