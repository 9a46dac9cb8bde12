import { z } from 'zod';
import { type Database, type Page, type PageRequest, readPage } from '../database/index.js';

export const auditView = z
  .object({
    at: z.iso.datetime(),
    actor: z.string().describe('system, admin, token:<name>, user:<id> or peer:<server>'),
    action: z.string(),
    subject: z.string().nullable().describe('The id of the share, or of whatever else it was done to'),
    user: z.string().nullable(),
    party: z.string().nullable().describe('The remote party'),
    detail: z.record(z.string(), z.unknown()),
  })
  .meta({ id: 'AuditEntry' });

interface AuditFilter extends PageRequest {
  readonly subject?: string;
  readonly user?: string;
}

export function listAudit(
  db: Database,
  { subject, user, ...page }: AuditFilter,
): Promise<Page<z.infer<typeof auditView>>> {
  let query = db.selectFrom('audit').selectAll();
  if (subject !== undefined) query = query.where('subject', '=', subject);
  if (user !== undefined) query = query.where('user_id', '=', user);
  return readPage(query, 'seq', page, ({ at, actor, action, subject, user_id, party, detail }) => {
    return { at: at.toISOString(), actor, action, subject, user: user_id, party, detail };
  });
}
