import type { Command } from 'commander';
import { stopRequested } from './signals.js';
import { commandName, shellWord } from './terminal.js';
import { verb } from './verbs.js';

interface Options {
  readonly ocm: string;
  readonly listen: string;
  readonly publicUrl?: string;
  readonly dataDir: string;
}

export function addTokenServerCommand(program: Command): void {
  const sample = 'token-server --ocm https://ocm.example.org --public-url https://tokens.example.org';
  verb(program, 'token-server', 'issue tokens for a front door, with a key and a database of its own', sample)
    .requiredOption('--ocm <url>', "the front door's public URL")
    .option('--listen <host:port>', 'where to listen', '127.0.0.1:8070')
    .option('--public-url <url>', 'its own origin, as others reach it (default: localhost and that port)')
    .option('--data-dir <folder>', 'for its embedded database, unless DATABASE_URL is set', '.frontdoor-tokens')
    .action(async ({ ocm, listen, publicUrl, dataDir }: Options, command: Command) => {
      const stopping = stopRequested();
      const { createLogger, readServiceSettings, readListen, readSite } = await import('../server/index.js');
      const { INTEGRATION_PATH, startTokenServer } = await import('../token-server/index.js');
      const flag = <T>(read: (name: string, text: string) => T, name: string, text: string): T => {
        try {
          return read(name, text);
        } catch (error) {
          return command.error(`error: ${error instanceof Error ? error.message : error}`);
        }
      };
      const frontDoor = flag(readSite, '--ocm', ocm);
      const { port } = flag(readListen, '--listen', listen);
      const { origin } = flag(readSite, '--public-url', publicUrl ?? `http://localhost:${port}`);
      const settings = readServiceSettings({
        ...process.env,
        OCM_PUBLIC_URL: origin,
        OCM_LISTEN: listen,
        OCM_DATA_DIR: dataDir,
      });
      const log = createLogger(settings.logLevel);
      const server = await startTokenServer(settings, frontDoor, log);
      log.info({ publicUrl: origin, frontDoor: frontDoor.origin }, 'serving');
      console.error(`\nThe Token Server of ${frontDoor.origin} is serving ${origin}. Pair it there:\n`);
      const flags = `--token-server ${shellWord(origin)} --integration-api ${shellWord(origin + INTEGRATION_PATH)}`;
      console.error(`  ${commandName()} pairing add tokens ${flags} --no-move\n`);
      await stopping;
      await server.stop();
      log.info('stopped');
    });
}
