import type { Command } from 'commander';
import { api, type Json } from './client.js';
import { printJson, printRows } from './terminal.js';
import { verb, wantsJson } from './verbs.js';

export function addDoctorCommand(program: Command): void {
  const doctor = verb(
    program,
    'doctor [server]',
    'examine this server as a peer sees it, or another server',
    'doctor',
    'doctor cloud.example.org',
  );
  doctor.action(async (server?: string) => {
    const report = await api('POST', '/doctor', { body: { server } });
    const rows = (report.findings as Json[]).flatMap(({ level, check, message, advice }) => [
      [level === 'ok' ? level : String(level).toUpperCase(), check, message],
      ...(advice ? [[' ', ' ', `-> ${advice}`]] : []),
    ]);
    if (wantsJson(doctor)) printJson(report);
    else printRows(rows);
    if (!report.ok) process.exitCode = 1;
  });
}
