import { type Command, InvalidArgumentError } from 'commander';
import { stopRequested } from './signals.js';
import { commandName, shellWord } from './terminal.js';
import { verb } from './verbs.js';

const MODES = ['provisioned', 'self-contained', 'introspected'] as const;
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

interface Paired {
  readonly url: string;
  readonly root?: string;
  readonly modes?: (typeof MODES)[number][];
}

interface Flags {
  readonly ocm: Paired[];
  readonly root?: string;
  readonly name: string;
  readonly listen: string;
  readonly sftp?: string;
  readonly publicUrl?: string;
  readonly trustedProxies?: string;
  readonly dataDir: string;
  readonly logLevel: string;
}

export function addGatewayCommand(program: Command): void {
  const command: Command = verb(
    program,
    'gateway',
    'serve folders on this machine over WebDAV and SFTP, as a Protocol Server',
    'gateway --root ./files --ocm http://localhost:8080',
    "gateway --root '/home/{owner}' --ocm https://ocm.example.org --public-url https://files.example.org",
    'gateway --ocm https://a.example.org,root=/srv/a --ocm https://b.example.org,root=/srv/b,modes=provisioned',
  )
    .requiredOption('--ocm <url[,root=dir][,modes=a+b]>', 'an OCM server to serve for; may be repeated', addServer)
    .option('--root <dir>', 'the folder that resources are below; may hold {owner}')
    .option('--name <name>', 'the name of its pairing, in the line that it prints', 'gateway')
    .option('--listen <host:port>', 'where to bind', '127.0.0.1:8090')
    .option('--sftp <host:port>', 'where to serve ssh shares too, over SFTP')
    .option('--public-url <url>', 'the origin under which it is reached (default: http://localhost:<port>)')
    .option('--trusted-proxies <list>', 'addresses or CIDRs whose X-Forwarded-For is believed')
    .option('--data-dir <dir>', 'where it keeps its records and key', '.frontdoor-gateway')
    .option('--log-level <level>', LOG_LEVELS.join(', '), 'info');

  command.action(async (flags: Flags) => {
    const stopping = stopRequested();
    const [{ startGateway }, { parseListenAddress, readNetworks }, { labelField }, { pino }] = await Promise.all([
      import('../gateway/index.js'),
      import('../net/index.js'),
      import('../ocm/index.js'),
      import('pino'),
    ]);
    const badName = labelField.safeParse(flags.name).error?.issues[0]?.message;
    if (badName) command.error(`error: --name ${badName}`);
    const listen = parseListenAddress(flags.listen) ?? command.error('error: --listen must be like 127.0.0.1:8090');
    const sftp =
      flags.sftp === undefined
        ? undefined
        : (parseListenAddress(flags.sftp) ?? command.error('error: --sftp must be like 0.0.0.0:2222'));
    if (!LOG_LEVELS.includes(flags.logLevel))
      command.error(`error: --log-level must be one of ${LOG_LEVELS.join(', ')}`);
    const servers = flags.ocm.map(({ root = flags.root, ...rest }) => ({
      ...rest,
      root: root || command.error('error: give --root, the folder that resources are below'),
    }));
    const formatters = { level: (level: string) => ({ level }) };
    const log = pino(
      { level: flags.logLevel, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters },
      pino.destination({ sync: true }),
    );
    const { publicUrl = `http://localhost:${listen.port}`, dataDir } = flags;
    const trustedProxies = readNetworks({ '--trusted-proxies': flags.trustedProxies }, '--trusted-proxies');
    const gateway = await startGateway({ servers, listen, sftp, publicUrl, trustedProxies, dataDir, log }).catch(
      (error: unknown) => {
        if (error instanceof TypeError) command.error(`error: ${error.message}`);
        throw error;
      },
    );
    log.info({ publicUrl }, 'serving');

    const lines = [...gateway.pairings].map(([origin, { protocols, modes, integrationApi, domain, jwksUri }]) => {
      const values = {
        webdav: protocols.webdav.uri,
        ssh: protocols.ssh?.uri,
        modes: modes.join(','),
        'integration-api': integrationApi,
        domain,
        'jwks-uri': jwksUri,
      };
      const words = Object.entries(values).flatMap(([flag, value]) => (value ? [`--${flag}`, shellWord(value)] : []));
      return `\nPair it at ${origin} with:\n  ${commandName()} pairing add ${flags.name} ${words.join(' ')} --no-move\n`;
    });
    const hostKey = gateway.fingerprint ? `Its SSH host key is ${gateway.fingerprint}\n` : '';
    console.error(`\nThe gateway is serving ${publicUrl}\n${hostKey}${lines.join('')}`);
    await stopping;
    await gateway.stop();
    log.info('stopped');
  });
}

function addServer(text: string, earlier: Paired[] = []): Paired[] {
  // A comma that starts no setting belongs to the name of a folder.
  const [url = '', ...settings] = text.split(/,(?=\w+=)/);
  let server: Paired = { url };
  for (const setting of settings) {
    const [, name, value = ''] = /^(root|modes)=(.+)$/.exec(setting) ?? [];
    if (!name) throw new InvalidArgumentError('After the URL, give only root=DIR and modes=A+B.');
    server = name === 'root' ? { ...server, root: value } : { ...server, modes: value.split('+').map(readMode) };
  }
  return [...earlier, server];
}

function readMode(text: string) {
  const mode = MODES.find((known) => known === text);
  if (!mode) throw new InvalidArgumentError(`Choose modes from ${MODES.join(', ')}, joined by +.`);
  return mode;
}
