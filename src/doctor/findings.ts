import { z } from 'zod';
import { errorMessage } from '../ocm/index.js';

const finding = z.object({
  check: z.string(),
  level: z.enum(['ok', 'warning', 'failed']),
  message: z.string(),
  advice: z.string().optional().describe('What to do about it'),
});
export type Finding = z.infer<typeof finding>;

export const reportView = z
  .object({ server: z.string(), ok: z.boolean().describe('No check has failed'), findings: z.array(finding) })
  .meta({ id: 'DoctorReport' });
export type Report = z.infer<typeof reportView>;

export const ok = (check: string, message: string): Finding => ({ check, level: 'ok', message });
export const warning = (check: string, message: string, advice: string): Finding => ({
  check,
  level: 'warning',
  message,
  advice,
});
export const failed = (check: string, message: string, advice: string): Finding => ({
  check,
  level: 'failed',
  message,
  advice,
});

/** Runs a check that returns what it saw, or throws what is wrong. */
export function attempt(check: string, advice: string, look: () => Promise<string | Finding>): Promise<Finding> {
  return look().then(
    (seen) => (typeof seen === 'string' ? ok(check, seen) : seen),
    (error: unknown) => failed(check, errorMessage(error), advice),
  );
}

export function report(server: string, findings: Finding[]): Report {
  return { server, ok: findings.every(({ level }) => level !== 'failed'), findings };
}

/** Peers take a signature from at most a minute ahead. */
export function compareClock(whose: string, theirs: Date, ours: Date): Finding {
  const seconds = Math.round((theirs.getTime() - ours.getTime()) / 1000);
  if (Math.abs(seconds) <= 10) return ok('clock', `${whose} is within 10 s of ours`);
  const message = `${whose} is ${Math.abs(seconds)} s ${seconds > 0 ? 'ahead of' : 'behind'} ours`;
  return (Math.abs(seconds) > 60 ? failed : warning)(
    'clock',
    message,
    'run NTP on both machines; signatures are refused from 60 s apart',
  );
}
