// What the demo does and says. All that it prints comes from the servers' answers.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeJwt } from 'jose/jwt/decode';
import type { Json } from './client.js';
import type { Stage } from './demo-stage.js';
import { shellWord } from './terminal.js';

const RESOURCE = 'expedition';
const FILE = 'notes.txt';
const NOTES = 'Meet at the harbour at six. Bring warm socks.';

export async function tellStory({ a, b, gateway }: Stage): Promise<void> {
  let step = 0;
  const tell = (heading: string, facts: Json) => {
    step += 1;
    console.log(`\n${step}. ${heading}`);
    for (const [name, value] of Object.entries(facts)) console.log(`     ${name.padEnd(12)}${value}`);
  };

  await mkdir(join(gateway.root, RESOURCE));
  await writeFile(join(gateway.root, RESOURCE, FILE), `${NOTES}\n`);
  await a.api('PUT', '/users/alice', { displayName: 'Alice', email: 'alice@a.example.org' });
  await b.api('PUT', '/users/bob', { displayName: 'Bob', email: 'bob@b.example.org' });
  await a.api('PUT', '/pairings/gateway', gateway.pairing);
  tell('Alice is at institution A, and Bob at B. A pairs the gateway that serves its files.', {
    A: a.origin,
    B: b.origin,
    gateway: gateway.origin,
    files: gateway.root,
  });

  const { inviteString } = await a.api('POST', '/invites', { user: 'alice' });
  const alice = await b.api('POST', '/contacts', { user: 'bob', invite: inviteString });
  const bob = first(await a.api('GET', '/contacts?user=alice'));
  tell('Alice invites Bob, and he accepts. Now each has the address of the other.', {
    invite: inviteString,
    Alice: alice.address,
    Bob: bob.address,
  });

  const what = { name: 'Expedition', resourceType: 'folder', resource: RESOURCE, permissions: ['read'] };
  const { providerId, mode } = await a.api('POST', '/shares', { owner: 'alice', shareWith: bob.address, ...what });
  const received = `/received/${first(await b.api('GET', '/received?user=bob')).id}`;
  const { state, verified } = await b.api('POST', `${received}/accept`);
  tell('Alice shares a folder. A tells the gateway, and then B. Bob accepts.', { providerId, mode, state, verified });

  const access = await b.api('POST', `${received}/access`);
  const authorization = String(access.authorization);
  const { iss, sub, aud, client_id, exp = 0 } = decodeJwt(authorization.replace('Bearer ', ''));
  tell("B exchanges the share's secret at A for a signed token, with these claims.", {
    iss,
    sub,
    aud,
    client_id,
    exp: `${exp} (${new Date(exp * 1000).toISOString()})`,
  });

  const read = async (expected: number) => {
    const url = `${access.url}/${FILE}`;
    const response = await fetch(url, { headers: { authorization } });
    const answer = `${response.status} ${response.statusText}`;
    if (response.status !== expected) throw new Error(`${url} answered ${answer}, and not ${expected}`);
    return { GET: url, answer, body: (await response.text()).trim() };
  };
  tell('Bob reads a file with the token. A relays the request to the gateway.', await read(200));
  tell('Alice revokes the share.', { state: (await a.api('DELETE', `/shares/${providerId}`)).state });
  tell('Bob tries again with the same token, and is refused.', await read(401));
}

function first({ items }: Json): Json {
  const [item] = items as Json[];
  if (!item) throw new Error('a list that should hold something is empty');
  return item;
}

export function tellHowToGoOn({ a, b, gateway }: Stage): void {
  const frontdoor = [process.execPath, process.argv[1] ?? ''].map(shellWord).join(' ');
  console.log(`
All is still running. To go on, in another terminal:

  a() { OCM_DATA_DIR=${shellWord(a.dataFolder)} ${frontdoor} "$@"; }
  b() { OCM_DATA_DIR=${shellWord(b.dataFolder)} ${frontdoor} "$@"; }
  a share create ${RESOURCE} --owner alice --with bob@${new URL(b.origin).host} --permissions read,write
  b received list --user bob

"b received --help" shows how to accept and open the share. Alice's files are in ${gateway.root}.
Press Ctrl-C here to stop all and remove its files.`);
}
