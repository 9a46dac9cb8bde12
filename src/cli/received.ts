import { type Command, Option } from 'commander';
import { api, type Json, path } from './client.js';
import { printFields, printJson, shellWord } from './terminal.js';
import { listing, rights, showing, stateOption, verb, wantsJson } from './verbs.js';

const ID = '9a4e2d70-1c3b-4e8f-b6a1-5d7c0f2e8a13';
const MFA = 'assert that the user has given a second factor';

/** `sftp` takes the port of `user@host:port/path` as an option. */
function sftpLine(address: string): string {
  const [, login = address, port = '22', within = '/'] =
    /^(?:\w+:\/\/)?([^/]+?)(?::(\d+)?)?(\/.*)?$/.exec(address) ?? [];
  return `sftp -P ${port} ${shellWord(within === '/' ? login : `${login}:${within}`)}`;
}

export function addReceivedCommands(program: Command): void {
  const received = verb(program, 'received', 'what others share with our users', 'received list --user bob');

  const list = verb(received, 'list', 'list received shares, newest first', 'received list --user bob --state pending')
    .option('--user <id>', "only this user's")
    .addOption(stateOption('pending', 'accepted', 'declined', 'unshared', 'expired'));
  listing(
    list,
    '/received',
    ['id', 'user', 'sender', 'name', 'protocols', 'permissions', 'state', 'verified'],
    'No received shares.',
  );
  showing(verb(received, 'show <id>', 'show a received share', `received show ${ID}`), (id: string) =>
    api('GET', path`/received/${id}`),
  );
  showing(verb(received, 'accept <id>', 'accept a share', `received accept ${ID}`), (id: string) =>
    api('POST', path`/received/${id}/accept`),
  );
  showing(verb(received, 'decline <id>', 'decline or leave a share', `received decline ${ID}`), (id: string) =>
    api('POST', path`/received/${id}/decline`),
  );
  const access = verb(
    received,
    'access <id>',
    'print what a client needs: the URL and Authorization header, a form to post, or an SSH address',
    `received access ${ID} --json`,
  );
  access
    .addOption(
      new Option('--protocol <name>', 'by default webdav, or else the one that it has').choices([
        'webdav',
        'webapp',
        'ssh',
      ]),
    )
    .option('--renew', 'get a new token, as after a 401')
    .option('--mfa', MFA);
  showing(access, async (id: string, body: Json) => {
    const way = await api('POST', path`/received/${id}/access`, { body });
    return wantsJson(access) || way.authorization || way.form ? way : { ...way, command: sftpLine(String(way.url)) };
  });
  const check = verb(received, 'check <id>', "see whether the sender's server opens it", `received check ${ID}`);
  check.action(async (id: string) => {
    const share = await api('POST', path`/received/${id}/check`);
    if (wantsJson(check)) printJson(share);
    else if (share.available) printFields(share);
    if (!share.available)
      throw new Error(`the share is unavailable: ${share.lastError ?? 'the last try to open it failed'}`);
  });

  const ls = verb(
    received,
    'ls <id> [path]',
    'list a folder of a share',
    `received ls ${ID}`,
    `received ls ${ID} reports/2030`,
  );
  ls.option('--mfa', MFA).action(async (id: string, within = '', { mfa }: { mfa?: boolean }) => {
    await (await import('./files.js')).list({ id, mfa }, within, wantsJson(ls));
  });
  const get = verb(
    received,
    'get <id> [path]',
    'download a file or a whole folder',
    `received get ${ID} notes.txt`,
    `received get ${ID} --output plans`,
  )
    .option('-o, --output <path>', 'where to put it, or - for standard output (default: its name, here)')
    .option('--force', 'replace files that exist')
    .option('--mfa', MFA);
  get.action(
    async (id: string, within = '', { mfa, ...options }: { mfa?: boolean; output?: string; force?: boolean }) => {
      await (await import('./files.js')).get({ id, mfa }, within, { ...options, json: wantsJson(get) });
    },
  );
  const put = verb(
    received,
    'put <id> <file> [path]',
    'upload one file, to a path or into a folder of the share',
    `received put ${ID} notes.txt`,
    `received put ${ID} notes.txt reports/2030.txt --force`,
  )
    .option('--force', 'replace the file if it exists')
    .option('--mfa', MFA);
  put.action(async (id: string, file: string, within = '', { mfa, force }: { mfa?: boolean; force?: boolean }) => {
    await (await import('./files.js')).put({ id, mfa }, file, within, { force, json: wantsJson(put) });
  });

  const reshare = verb(
    received,
    'reshare <id>',
    'ask the owner to share it with a third party',
    `received reshare ${ID} --with carol@cloud.example.org`,
  )
    .requiredOption('--with <address>', "the third party's OCM address")
    .option('--permissions <list>', 'read (the default), write, share', rights)
    .option('--message <text>', 'for the owner')
    .option('--mfa', MFA);
  showing(reshare, (id: string, { with: shareWith, ...rest }: Json) =>
    api('POST', path`/received/${id}/reshare`, { body: { shareWith, ...rest } }),
  );
}
