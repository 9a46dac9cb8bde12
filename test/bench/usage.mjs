// What processes have used, from Linux's /proc.
import { readdirSync, readFileSync } from 'node:fs';

const MICROSECONDS_PER_TICK = 10_000;

/** The parent's id, and the ticks of all threads and of the children that have ended. */
function statOf(pid) {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ').map(Number);
    return { parent: fields[1], ticks: fields[11] + fields[12] + fields[13] + fields[14] };
  } catch {
    // It has ended since the folder was listed.
    return {};
  }
}

export const cpuMicroseconds = (pid) => statOf(pid).ticks * MICROSECONDS_PER_TICK;

/** The same with its living children, which is how PostgreSQL works. */
export function familyCpuMicroseconds(pid) {
  const children = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map(statOf)
    .filter(({ parent }) => parent === pid);
  return children.reduce((sum, { ticks }) => sum + ticks * MICROSECONDS_PER_TICK, cpuMicroseconds(pid));
}

export const residentMebibytes = (pid) => /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;
