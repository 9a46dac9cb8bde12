import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startFrontDoor } from '../support/front-door.js';
import { cliWith, complaintOf } from '../support/process.js';
import { freePort, tempFolder } from '../support/resources.js';
import { startStandIn } from '../support/stand-in.js';

/** A CLI that has no server to find. */
const alone = async (env = {}) => cliWith(env, { cwd: await tempFolder() });

test('every command has an example of itself in its help, with options that it has', async () => {
  const cli = await alone();
  const visited = [];
  const visit = async (words) => {
    const help = await cli.text(...words, '--help');
    const [usage, examples = ''] = help.split(/^Examples?:$/m);
    const name = ['frontdoor', ...words].join(' ');
    expect(examples, name).toContain(`  ${name}`);
    const below = [...(usage.split('\nCommands:\n')[1] ?? '').matchAll(/^ {2}(?!help )([a-z-]+)/gm)];
    if (below.length === 0) for (const flag of examples.match(/--[a-z-]+/g) ?? []) expect(usage, name).toContain(flag);
    visited.push(words.join(' '));
    await Promise.all(below.map(([, word]) => visit([...words, word])));
  };
  await visit([]);
  expect(visited).toEqual(expect.arrayContaining(['serve', 'pairing check', 'received access', 'peer remove']));
});

test('--version is that of the package', async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect(await (await alone()).text('--version')).toBe(`${version}\n`);
});

test.each([
  ['', 'Usage: frontdoor'],
  ['share', 'Usage: frontdoor share'],
  ['shares list', 'Did you mean share?'],
  ['user add', "missing required argument 'id'"],
  ['user update alice', 'give --name, --email or --ssh-key'],
  ['user show alice bob', 'too many arguments'],
  ['user list --limit 0', 'a whole number above zero'],
  ['share create plans --owner alice', '--with'],
  ['share list --state lost', 'Allowed choices are'],
  ['share update 1', 'give --permissions, --expires or both'],
  ['share update 1 --permissions read,own', 'Choose from view, read, write, share'],
  ['invite create alice --expires soon', 'Give a span such as'],
  ['pairing add files', 'give --webdav, --webapp, --ssh or --token-server'],
  ['pairing add files --ssh localhost:2222 --no-relay', '--no-relay needs --webdav'],
  ['pairing add files --ssh localhost:2222 --targets iframe', '--targets needs --webapp'],
  ['token-server --ocm localhost', '--ocm must be an origin'],
])('"frontdoor %s" is wrong usage', async (line, hint) => {
  const outcome = await (await alone()).run(...line.split(' ').filter(Boolean));
  expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(hint) });
});

test('a call that finds no front door says what to do', async () => {
  const complaint = async (env) => complaintOf(await (await alone(env)).run('user', 'list'));
  const at = (OCM_URL, OCM_ADMIN_TOKEN = 'token') => complaint({ OCM_URL, OCM_ADMIN_TOKEN });
  expect(await complaint({})).toMatch(
    /; run this in the server's folder, .* OCM_URL and OCM_ADMIN_TOKEN; .*"frontdoor serve"$/,
  );

  const closed = `http://127.0.0.1:${await freePort()}`;
  expect(await at(closed)).toMatch(new RegExp(`cannot reach the server at ${closed} .*is "frontdoor serve" running`));
  expect(await at(closed.replace('http://', ''))).toContain('OCM_URL must be a URL');

  const stranger = await startStandIn();
  expect(await at(stranger.origin)).toContain('answered 404, but not as a front door does; check OCM_URL');
  stranger.routes['*'] = () => [200, { hello: 'world' }];
  expect(await at(stranger.origin)).toContain('not as a front door does; check OCM_URL');

  const door = await startFrontDoor();
  expect(await at(door.url, 'wrong')).toBe(
    `frontdoor: ${door.url} refused the admin token from OCM_ADMIN_TOKEN; set OCM_ADMIN_TOKEN to the one it runs with`,
  );
});
