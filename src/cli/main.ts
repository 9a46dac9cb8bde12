#!/usr/bin/env node
import { setDefaultAutoSelectFamilyAttemptTimeout } from 'node:net';
import { Command, CommanderError } from 'commander';
import { CONNECT_ATTEMPT_MS } from '../net/connect.js';
import { addBackupCommands } from './backup.js';
import { Refusal } from './client.js';
import { addDemoCommand } from './demo.js';
import { addDoctorCommand } from './doctor.js';
import { addGatewayCommand } from './gateway.js';
import { addGroupCommands } from './group.js';
import { addPairingCommands } from './pairing.js';
import { addPeerCommands } from './peer.js';
import { addPeopleCommands } from './people.js';
import { addReceivedCommands } from './received.js';
import { addRequestCommands } from './request.js';
import { addServeCommand } from './serve.js';
import { addShareCommands } from './share.js';
import { fail } from './terminal.js';
import { addTokenServerCommand } from './token-server.js';
import { addUpkeepCommands } from './upkeep.js';
import { example, inTermsOf } from './verbs.js';
import { VERSION } from './version.js';

// For every client in this process: PostgreSQL, SMTP, the doctor's TLS check and the calls of the API.
setDefaultAutoSelectFamilyAttemptTimeout(CONNECT_ATTEMPT_MS);

const program = new Command('frontdoor')
  .description('An Open Cloud Mesh server that leaves file access to paired Protocol Servers.')
  .version(VERSION)
  .option('--json', 'print JSON, for scripts')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('(add --help for usage and an example)')
  .exitOverride();
example(program, 'serve', 'user add alice --name "Alice Example"', 'share list --json');
program.addHelpText(
  'after',
  '\nCommands find a server in the data folder (OCM_DATA_DIR), or by OCM_URL and OCM_ADMIN_TOKEN.',
);

addServeCommand(program);
addGatewayCommand(program);
addDemoCommand(program);
addTokenServerCommand(program);
addPairingCommands(program);
addPeopleCommands(program);
addGroupCommands(program);
addShareCommands(program);
addReceivedCommands(program);
addRequestCommands(program);
addPeerCommands(program);
addDoctorCommand(program);
addUpkeepCommands(program);
addBackupCommands(program);

// A reader such as `head` may leave before we have finished.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

let running = program;
program.hook('preAction', (_, command) => {
  running = command;
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else if (error instanceof Refusal) {
    fail(inTermsOf(running, error));
  } else {
    fail(error instanceof Error ? error.message : String(error));
  }
}
