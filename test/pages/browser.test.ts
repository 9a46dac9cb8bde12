import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { audit, newTab, press, startBrowser } from '../support/browser.js';
import { startFrontDoor } from '../support/front-door.js';
import { startTestGateway, writeTree } from '../support/gateway.js';
import { startMailServer } from '../support/mail-server.js';
import { startDoorWithProvider } from '../support/openid-provider.js';
import { startPeer } from '../support/peer.js';
import { movableClock, tempFolder } from '../support/resources.js';
import { startStandIn } from '../support/stand-in.js';
import { arrive, askForCollection, listFolder, refreshed, SSH_KEY, startDirectory, webApp } from './scenes.js';

const BYTES = randomBytes(300_000);
const SLOW = { timeout: 240_000 };

async function signInWithLink(tab, door, user, look = async () => {}) {
  await tab.goto((await door.ok('POST', `/users/${user}/login-link`)).link);
  await look();
  await press(tab, 'Sign in');
}

test('from an invite link on one front door to a downloaded file on another', SLOW, async ({ skip }) => {
  const browser = await startBrowser(skip);
  const { door: b } = await startDoorWithProvider({
    env: { OCM_INSTITUTION_NAME: 'Lakeside Institute', OCM_OIDC_MFA_CLAIM: 'acr' },
  });
  const directory = await startDirectory([
    { url: b.origin, displayName: 'Lakeside Institute' },
    { url: 'https://cloud.hill.example', displayName: 'Hill College' },
    { url: 'https://drive.zurich.example', displayName: 'Hochschule Zürich' },
  ]);
  const a = await startFrontDoor({
    env: {
      ...(await startMailServer()).env,
      OCM_INSTITUTION_NAME: 'Northfield University',
      OCM_DIRECTORY_SERVICES: directory.url,
    },
  });
  await a.ok('PUT', '/users/alice', { displayName: 'Alice Lindqvist', email: 'alice@example.org' });
  const root = await writeTree(await tempFolder(), {
    'alice/survey/2026/Messwerte März.bin': BYTES,
    'alice/survey/README.md': 'How it was measured',
    'alice/patients.csv': 'id,result',
  });
  const gateway = await startTestGateway([{ url: a.origin, root: `${root}/{owner}` }]);
  await a.ok('PUT', '/pairings/home', { ...gateway.pairing, selfService: true });
  await refreshed(a);

  const [alice, bob] = [await newTab(browser), await newTab(browser)];
  await signInWithLink(alice, a, 'alice', () => audit(alice, 'login-link'));
  await audit(alice, 'received-empty');
  await press(alice, 'Contacts');
  await press(alice, 'Create an invite');
  await audit(alice, 'new-invite');

  await bob.goto(await alice.locator('code').first().innerText());
  expect(await bob.locator('h1').innerText()).toBe('Alice Lindqvist invites you to share');
  await audit(bob, 'wayf');
  await bob.getByLabel('Find your institution').fill('lake');
  await press(bob, 'Search');
  expect(await bob.getByRole('listitem').count()).toBe(1);
  await press(bob, 'Lakeside Institute');
  await audit(bob, 'sign-in');
  await press(bob, 'Sign in with Lakeside Institute');
  await bob.getByLabel('Account').fill('b-1');
  await press(bob, 'Log in');
  expect(await bob.locator('main').innerText()).toContain(`Someone at ${a.server} invites you`);
  await audit(bob, 'invite-accept');
  expect(await a.items('/contacts')).toEqual([]);
  await press(bob, 'Accept invite');
  expect(await bob.locator('main').innerText()).toContain('Alice Lindqvist');

  await press(alice, 'Contacts');
  await alice.locator('summary').click();
  await audit(alice, 'contacts');
  await press(alice, 'Share with Bob Okafor');
  await alice.getByLabel('Path').fill('survey');
  await alice.getByLabel('Name').fill('Glacier survey');
  await audit(alice, 'new-share');
  await press(alice, /^Share$/);
  await audit(alice, 'share');
  const file = { owner: 'alice', shareWith: `bob@${b.server}`, resourceType: 'file', permissions: ['read'] };
  await a.ok('POST', '/shares', { ...file, name: 'patients.csv', resource: 'patients.csv', requireMfa: true });

  await press(bob, 'Shared with me');
  await press(bob, 'Accept Glacier survey');
  await audit(bob, 'folder');
  await press(bob, 'Open 2026');
  await audit(bob, 'subfolder');
  const save = async (name) => {
    const [download] = await Promise.all([bob.waitForEvent('download'), bob.getByRole('link', { name }).click()]);
    expect(download.suggestedFilename()).toBe(name);
    return readFile(await download.path());
  };
  expect((await save('Messwerte März.bin')).equals(BYTES)).toBe(true);

  await press(bob, 'Shared with me');
  await audit(bob, 'received');
  await press(bob, 'Accept patients.csv');
  await audit(bob, 'step-up');
  await press(bob, 'Sign in with a second factor');
  await bob.getByLabel('Account').fill('b-1');
  await bob.getByLabel('Second factor').check();
  await press(bob, 'Log in');
  expect(String(await save('patients.csv'))).toBe('id,result');
});

test('axe finds nothing on the other pages, even with long and odd names', SLOW, async ({ skip }) => {
  const browser = await startBrowser(skip);
  const door = await startFrontDoor({
    users: ['alice'],
    env: { OCM_INSTITUTION_NAME: 'The Royal Northfield University of Applied Sciences' },
  });
  const [peer, keyless] = [await startPeer(), await startPeer({ keyless: true })];
  const root = await writeTree(await tempFolder(), { 'alice/plans/a.txt': '' });
  const gateway = await startTestGateway([{ url: door.origin, root: `${root}/{owner}` }]);
  for (const name of ['home', 'projects'])
    await door.ok('PUT', `/pairings/${name}`, { ...gateway.pairing, selfService: true });
  await door.ok('PUT', '/users/alice', { displayName: 'Alice Lindqvist', sshKeys: [SSH_KEY] });
  await door.ok('PUT', `/peers/${keyless.server}`, { unsigned: true });
  const odd = { name: `<b>${'long'.repeat(30)}</b>`, senderDisplayName: 'توماس', description: 'Tables & figures' };
  expect((await keyless.post(`${door.origin}/ocm/shares`, keyless.shareFor(door, odd))).status).toBe(201);
  const broken = await arrive(door, peer, { webdav: { permissions: ['read', 'share'] } });
  const ways = { ...webApp(`${peer.origin}/app`), ssh: { uri: 'share-2@localhost:2222/' } };
  const app = await arrive(door, peer, { providerId: 'share-2', name: 'Notebook', protocol: ways });
  const share = {
    owner: 'alice',
    shareWith: `tomas@${peer.server}`,
    name: 'Plans',
    resourceType: 'folder',
    pairing: 'home',
  };
  await door.ok('POST', '/shares', { ...share, resource: 'plans', permissions: ['read'] });
  const failed = await door.api('POST', '/shares', { ...share, resource: 'plnas', permissions: ['read'] });
  await askForCollection(door, peer, 'doi:10.1/ice');

  const tab = await newTab(browser);
  const look = async (path, name) => {
    await tab.goto(door.origin + path);
    await audit(tab, name);
  };
  await look('/', 'welcome');
  await tab.goto((await door.ok('POST', '/invites', { user: 'alice' })).link);
  await tab.getByLabel('Your server').fill(peer.server);
  await press(tab, 'Continue');
  await audit(tab, 'wayf-paste');
  await look('/wayf?token=spent', 'failure');

  await signInWithLink(tab, door, 'alice');
  await look('/received?show=all', 'history');
  await press(tab, odd.name);
  await audit(tab, 'unverified');
  await look(broken, 'folder-failed');
  listFolder(
    peer,
    Array.from({ length: 202 }, (_, n) => `run ${n}.csv`),
  );
  await look(`${broken}?page=2`, 'folder-paged');
  await look(`${broken}/reshare`, 'reshare');
  await look(app, 'app-and-ssh');
  await look(`${app}/open`, 'open-app');
  await look('/shares/new', 'storages');
  await look(`/shares/${failed.body.providerId}`, 'share-failed');
  await look('/shares', 'shares');
  await press(tab, 'doi:10.1/ice');
  await audit(tab, 'request');
  await look('/invite/accept', 'invite-paste');
  await press(tab, 'Account');
  await tab.getByLabel('Add a public key').fill('not a key');
  await press(tab, 'Add the key');
  await audit(tab, 'account');
});

test(
  'by keyboard and without JavaScript: into a web app, back when its token ends, and out',
  SLOW,
  async ({ skip }) => {
    const browser = await startBrowser(skip);
    const clock = movableClock();
    const [door, peer] = [await startFrontDoor({ clock, users: ['alice'] }), await startPeer({ clock })];
    // The app hands the browser on to another origin, as a notebook hub does.
    const notebook = await startStandIn({ host: '127.0.0.1' });
    const posted = () => peer.bodies('/app');
    peer.routes['POST /app'] = () => [303, '', { location: `${notebook.origin}/lab` }];
    notebook.routes['GET /lab'] = () => {
      return [
        200,
        `<a href="${posted().at(-1).expired_session_redirect_uri}">Renew</a>`,
        { 'content-type': 'text/html' },
      ];
    };
    const path = await arrive(door, peer, { protocol: webApp(`${peer.origin}/app`) }, { accept: false });

    const tab = await newTab(browser, { javaScriptEnabled: false });
    const reach = async (text) => {
      for (let stops = 0; stops < 20; stops += 1) {
        await tab.keyboard.press('Tab');
        if (await tab.locator(':focus', { hasText: text }).count()) return;
      }
      throw new Error(`the keyboard does not reach "${text}" at ${tab.url()}`);
    };
    const enter = async (text) => {
      await reach(text);
      await Promise.all([tab.waitForEvent('load'), tab.keyboard.press('Enter')]);
    };
    await tab.goto((await door.ok('POST', '/users/alice/login-link')).link);
    for (const text of ['Sign in', 'Accept', 'Open in the web app', 'Continue to the app']) await enter(text);
    clock.advance(600);
    for (const text of ['Renew', 'Continue to the app']) await enter(text);
    const expired_session_redirect_uri = `${door.origin}${path}/open`;
    expect(posted()).toEqual(
      ['token-1', 'token-2'].map((access_token) => ({ access_token, expired_session_redirect_uri })),
    );
    expect(peer.seen('/app').map(({ headers }) => headers.referer)).toEqual([undefined, undefined]);

    await tab.goto(door.origin + path);
    await reach('Leave this share');
    await tab.keyboard.press('Enter');
    await enter('Yes, leave it');
    expect(await door.stateOf(path)()).toBe('declined');
  },
);
