import type { Deps } from '../peers/index.js';
import { publicUrlConflict } from '../shares/index.js';
import { type Finding, failed, warning } from './findings.js';

/** A token cannot be proved random, but a short or repetitive one is surely not. */
export function isWeakToken(token: string): boolean {
  return token.length < 20 || new Set(token).size < 8 || /change.?me|passw/i.test(token);
}

/** What is wrong with the settings. Every start logs these too. */
export async function settingsFindings({ db, site, hasWeakAdminToken }: Deps): Promise<Finding[]> {
  const findings: Finding[] = [];
  const conflict = await publicUrlConflict(db, site);
  if (conflict)
    findings.push(failed('shares', conflict, 'set it back; to move for good, first revoke them under the old URL'));
  if (hasWeakAdminToken) {
    const message = 'OCM_ADMIN_TOKEN is weak, and guesses of it are not slowed';
    findings.push(warning('admin token', message, 'make one with "openssl rand -hex 32"'));
  }
  return findings;
}
