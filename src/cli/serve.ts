import type { Command } from 'commander';
import type { Settings } from '../server/settings.js';
import { stopRequested } from './signals.js';
import { commandName, shellWord } from './terminal.js';
import { verb } from './verbs.js';

export function addServeCommand(program: Command): void {
  verb(program, 'serve', 'run the server; its settings are environment variables', 'serve')
    .addHelpText(
      'after',
      '  OCM_PUBLIC_URL=http://localhost:8081 OCM_LISTEN=127.0.0.1:8081 OCM_DATA_DIR=.frontdoor-b frontdoor serve',
    )
    .action(async () => {
      const stopping = stopRequested();
      const restoreV8 = await startLean();
      const { createLogger, readSettings, startServer } = await import('../server/index.js');
      const settings = readSettings(process.env);
      const log = createLogger(settings.logLevel);
      const server = await startServer(settings, log);
      restoreV8();
      log.info({ publicUrl: settings.site.origin, url: server.url }, 'serving');
      console.error(welcome(settings, server.url));
      await stopping;
      await server.stop();
      log.info('stopped');
    });
}

/**
 * V8 takes the loading of our code for heavy work, grows its heap and compiler by some 20 MiB, and keeps them. So it is
 * held back until the result is called. Real load still makes it grow.
 */
async function startLean(): Promise<() => void> {
  const { setFlagsFromString } = await import('node:v8');
  setFlagsFromString('--semi-space-growth-factor=1 --optimize-for-size --no-turbofan');
  return () => setFlagsFromString('--semi-space-growth-factor=2 --no-optimize-for-size --turbofan');
}

function welcome({ site, listen, client, databaseUrl, dataFolder, adminToken, pages }: Settings, url: string): string {
  const variables = [
    databaseUrl && `OCM_URL=${shellWord(url)}`,
    adminToken && 'OCM_ADMIN_TOKEN=...',
    !databaseUrl && process.env.OCM_DATA_DIR && `OCM_DATA_DIR=${shellWord(dataFolder)}`,
  ].filter(Boolean);
  const command = commandName();
  const { port, protocol } = new URL(site.origin);
  const astray = client.policy.loopback && Number(port || (protocol === 'https:' ? 443 : 80)) !== listen.port;
  return [
    `\nocm-frontdoor is serving ${site.origin}`,
    `  database     ${databaseUrl ? 'from DATABASE_URL' : `embedded, in ${dataFolder}`}`,
    `  admin token  ${adminToken ? 'from OCM_ADMIN_TOKEN' : `in ${dataFolder}/admin-token`}`,
    astray && `\nIt listens on port ${listen.port}. Unless a proxy joins the two, set OCM_PUBLIC_URL to match.`,
    '\nTry next, in another terminal:',
    variables.length > 0 && `  export ${variables.join(' ')}`,
    `  curl ${shellWord(`${url}/.well-known/ocm`)}`,
    `  ${command} user add alice --name "Alice Example"`,
    !pages.provider && `  ${command} user login-link alice`,
    `  ${command} invite create alice`,
    `  ${command} pairing add --help\n`,
  ]
    .filter(Boolean)
    .join('\n');
}
